"""Files and folders on any store: locations, retries, safe writes and fingerprints."""
