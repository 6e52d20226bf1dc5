"""The examples in each command's help, as what they do and what to type."""

EXAMPLES = {
    "convert": {
        "A folder of camera raws, as sRGB TIFFs": "demosaic convert raws -o rgb --format tiff --srgb",
        "One mosaic of any size, as OME-Zarr": "demosaic convert frame.tif -o frame.zarr --pattern RGGB",
    },
    "sweep": {
        "Rank three methods on your photographs": (
            "demosaic sweep photos -o scores.zarr --method malvar,fde,mlri"
        ),
        "Tune a parameter": "demosaic sweep photos -o w1.zarr --method fde --param w1=linear:0:1:5",
    },
    "run": {"See what a manifest's job would do": "demosaic run job.yaml --dry-run"},
    "inspect": {
        "The pattern and levels of each file in a folder": "demosaic inspect raws",
        "Find an unknown pattern by eye": "demosaic inspect frame.tif --preview patterns.png",
    },
    "methods": {"List them all": "demosaic methods", "One in full": "demosaic methods mlri"},
    "status": {"Check a finished job's images": "demosaic status rgb --verify"},
    "report": {
        "A page with plots and crops": "demosaic report scores.zarr -o report.html",
        "A table for a paper": "demosaic report scores.zarr -o table.tex --baseline malvar",
    },
    "samples": {"Make inputs for the other examples, here": "demosaic samples ."},
}
# Of the command as a whole.
FIRST_STEPS = dict(next(iter(EXAMPLES[name].items())) for name in ("inspect", "convert", "sweep")) | {
    "A command's flags": "demosaic convert --help"
}
