"""Finding a job's inputs: globs, lists, manifests and names."""
