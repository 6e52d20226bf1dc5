"""Every public name, flag and key of the first release is still there. More may be added. See record.py."""

import inspect
import json
import socket
import tempfile
from pathlib import Path

import numpy as np
import pytest

import demosaic
from tests.support.outside import command_here, scene

RECORD = Path(__file__).with_name("names.json")
RELEASED = json.loads(RECORD.read_text())

# A value for each key, with any others that it needs. Paths are relative to the fixture `folder`.
GEOMETRY = {"width": 24, "height": 20, "packing": "u16le"}
HINTS = GEOMETRY | {"bits": 12, "stride": 48, "offset": 0, "byte_order": "little", "frames": 1}
SHARED = {
    "output": "other.zarr",
    "overwrite": True,
    "dry_run": True,
    "workers": 1,
    "scheduler": "scheduler.json",
    "cluster": "local.json",
    "worker_timeout": 10,
    "storage_options": {},
    "method": "malvar",
    "params": {"alpha": 0.4},
    "pattern": "GRBG",
    "tile": 32,
}
VALUES = {
    "convert": SHARED
    | HINTS
    | dict.fromkeys(["simulate", "subtract_black", "srgb", "orient", "preview"], True)
    | {"pyramid": False, "disk_check": False, "inputs": ["mosaic.npy"], "halo": 2, "black_level": 16}
    | {
        "white_level": 4095,
        "white_balance": "grey-world",
        "dtype": "uint8",
        "format": "zarr",
        "codec": "zstd",
    }
    | {"reference": "truth.npy", "metrics_output": "metrics.csv"},
    "sweep": SHARED
    | {"references": ["truth.npy"], "noise": "gaussian:2", "metric": "ssim", "border": 2, "rounding": False}
    | {
        "clip": False,
        "edge": "repeat",
        "portrait": "clockwise",
        "peak": 4095,
        "display": "crt1996",
        "seed": 3,
    },
}
LEAST = {
    "convert": {"inputs": "mosaic.npy", "output": "out.zarr", "method": "malvar", "pattern": "RGGB"},
    "sweep": {"references": "truth.npy", "output": "out.zarr", "method": "malvar", "peak": 4095},
}
NEEDS = {
    **{key: {"inputs": "mosaic.raw", **GEOMETRY} for key in HINTS},
    "simulate": {"inputs": "truth.npy"},
    "subtract_black": {"black_level": 16},
}
CERTIFICATES = dict.fromkeys(["ca_file", "cert", "key"], "empty.pem")
QUEUE = {"dashboard": 8787, "options": {"cores": 1, "memory": "4GiB"}}
PROFILES = [
    {"type": "local", "version": 1, "workers": 1, "dashboard": 8787, "tls": True, "worker_timeout": 10},
    {"type": "scheduler", "address": "scheduler.json", "tls": CERTIFICATES},
    {"type": "ssh", "options": {"hosts": ["first", "second"]}},
    *({"type": name, "jobs": 2, **QUEUE} for name in ("slurm", "pbs", "sge", "lsf")),
    {"type": "slurm", "adapt": {"minimum": 1, "maximum": 2}, **QUEUE},
]


def write_inputs(folder):
    truth = scene(20, 24) >> 4
    np.save(folder / "truth.npy", truth)
    np.save(folder / "mosaic.npy", demosaic.mosaic(truth, "RGGB"))
    demosaic.mosaic(truth, "RGGB").astype("<u2").tofile(folder / "mosaic.raw")
    (folder / "local.json").write_text('{"type": "local"}')
    (folder / "empty.pem").touch()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("nothing here may use the network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def parameters_of(function):
    return [
        [each.name, each.kind.name, "required" if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def key_paths(value, prefix=""):
    """Every key of nested dictionaries, as `outer/inner`."""
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield prefix + key
        yield from key_paths(inner, f"{prefix}{key}/")


def outputs(folder):
    """The keys of everything that a program may read from a job or a command."""

    def contents(dataset):
        variables = [f"{name}({', '.join(each.dims)})" for name, each in dataset.variables.items()]
        details = [f"{name}.{key}" for name, each in dataset.variables.items() for key in each.attrs]
        return [*variables, *details, *(f".{key}" for key in dataset.attrs)]

    def printed(*arguments):
        return json.loads(command_here(*arguments, "--json"))

    mosaic, truth = folder / "mosaic.npy", folder / "truth.npy"
    convert = {"pattern": "RGGB", "method": "malvar", "reference": truth}
    sweep = {"method": "malvar", "params": {"alpha": [0.4, 0.5]}, "metric": "all", "peak": 4095}
    found = {
        "convert dry run": contents(demosaic.convert(mosaic, folder / "a.zarr", **convert, dry_run=True)),
        "convert dataset": contents(demosaic.convert(mosaic, folder / "a.zarr", **convert)),
        "sweep dry run": contents(demosaic.sweep(truth, folder / "b.zarr", **sweep, dry_run=True)),
        "sweep dataset": contents(demosaic.sweep(truth, folder / "b.zarr", **sweep)),
        "image record": key_paths(json.loads((folder / "a.zarr/zarr.json").read_text())["attributes"]),
        "convert status": key_paths(printed("status", folder / "a.zarr")),
        "sweep status": key_paths(printed("status", folder / "b.zarr")),
        "inspect": key_paths(printed("inspect", mosaic)),
        "methods": key_paths(printed("methods", "malvar")[0]),
    }
    return {name: sorted(key for key in keys if "software/" not in key) for name, keys in found.items()}


def record():
    """It reads that release's private tables, and so works with no other."""
    import typer.main

    def table(module, name):
        return getattr(__import__(f"demosaic.{module}", fromlist=[name]), name)

    def flags(command):
        options = [each for each in command.params if each.param_type_name == "option"]
        return {flag: not each.is_flag for each in options for flag in (*each.opts, *each.secondary_opts)}

    modules = {"demosaic": demosaic, "metrics": demosaic.metrics}
    members = {
        f"{key}.{name}": getattr(module, name) for key, module in modules.items() for name in module.__all__
    }
    presets = table("methods", "PRESETS")
    methods = {name: demosaic.get_method(name) for name in [*demosaic.list_methods(), *presets]}
    models = {name: table("batch.cluster.profile", name) for name in ("Profile", "Adapt", "Certificates")}
    prefixes = {"Profile": "", "Adapt": "adapt/", "Certificates": "tls/"}
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        keys = outputs(Path(folder))
    found = {
        "all": {key: module.__all__ for key, module in modules.items()},
        "signatures": {
            name: parameters_of(member)
            for name, member in members.items()
            if inspect.isfunction(member) or member is demosaic.Parameter
        },
        "errors": {
            name: [base.__name__ for base in getattr(demosaic, name).__mro__]
            for name in ("DemosaicError", "JobStopped")
        },
        "method attributes": ["name", "halo", "params", "citation", "fidelity"],  # those that the docs name
        "methods": {
            name: method.record()["params"] for name, method in methods.items() if name not in presets
        },
        "presets": {name: methods[name].record() for name in presets},
        "metrics": list(table("metrics.catalogue", "METRICS")),
        "flags": {
            name: flags(command)
            for name, command in typer.main.get_command(table("cli.app", "app")).commands.items()
        },
        "keys": {
            "convert": list(table("batch.convert.options", "ConvertOptions").model_fields),
            "sweep": list(table("batch.sweep.options", "SweepOptions").model_fields),
        },
        "sweep aliases": table("batch.sweep.options", "_ALIASES"),
        "formats": table("batch.convert.options", "FORMAT_SUFFIXES"),
        "dtypes": table("batch.convert.options", "_DTYPES"),
        "packings": list(table("io.packing", "PACKINGS")),
        "profile types": list(table("batch.cluster.profile", "_KEYS")),
        "profile keys": [
            prefixes[name] + key for name, model in models.items() for key in model.model_fields
        ],
        "list columns": {name: name for name in table("batch.file_list", "_COLUMNS")}
        | table("batch.file_list", "_ALIASES"),
        "outputs": keys,
    }
    RECORD.write_text(json.dumps(found, indent=1) + "\n")


def test_the_public_names_are_there():
    for key, module in {"demosaic": demosaic, "metrics": demosaic.metrics}.items():
        assert set(RELEASED["all"][key]) <= set(module.__all__)
        assert all(hasattr(module, name) for name in RELEASED["all"][key])
    for name, bases in RELEASED["errors"].items():
        assert set(bases) <= {base.__name__ for base in getattr(demosaic, name).__mro__}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_call_means_the_same(name):
    home, _, member = name.partition(".")
    now = parameters_of(getattr(demosaic if home == "demosaic" else demosaic.metrics, member))
    then = RELEASED["signatures"][name]
    by_name = {each[0]: each for each in now}
    for position, (key, kind, default) in enumerate(then):
        if kind == "VAR_KEYWORD":
            assert kind in [each[1] for each in now]
            continue
        assert default in ("required", by_name[key][2])
        if kind == "KEYWORD_ONLY":
            assert by_name[key][1] in (kind, "POSITIONAL_OR_KEYWORD")
        else:
            assert now[position][:2] == [key, kind]
    added = [each for each in now if each[0] not in [old[0] for old in then]]
    assert not [key for key, kind, default in added if default == "required" and not kind.startswith("VAR")]


def test_methods_and_presets_keep_their_parameters_and_defaults():
    listed = {each["name"]: each for each in json.loads(command_here("methods", "--json"))}
    assert set(RELEASED["methods"]) <= set(demosaic.list_methods())
    for name, params in RELEASED["methods"].items():
        assert {key: listed[name]["parameters"][key]["default"] for key in params} == params
        method = demosaic.get_method(name)
        assert all(hasattr(method, attribute) for attribute in RELEASED["method attributes"])
        assert demosaic.get_method(name, **{key: method.params[key] for key in params}).name == name
    for preset, method in RELEASED["presets"].items():
        # A preset may move to a better method, but with the former one's parameters it is still that one.
        former = demosaic.get_method(method["name"])
        assert demosaic.get_method(preset, **former.params) == former
        assert demosaic.get_method(preset).name == {"best": "joint"}.get(preset, former.name)


def test_every_metric_can_be_swept(folder):
    assert set(RELEASED["metrics"]) <= set(demosaic.sweep(**LEAST["sweep"], metric=RELEASED["metrics"]))


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_a_command_takes_its_flags(name):
    # Flags are parsed before help is shown, and their values are looked at only after.
    words = [
        word for flag, has_value in RELEASED["flags"][name].items() for word in (flag, "1")[: 1 + has_value]
    ]
    for flag, has_value in RELEASED["flags"][name].items():
        if has_value and flag.startswith("--"):
            words.append(f"{flag}=1")
    assert "Usage" in command_here(name, *words, "--help")
    with pytest.raises(AssertionError, match="status 2"):
        command_here(name, *words, "--no-such-flag", "--help")


def test_the_version_and_short_help_flags():
    assert demosaic.__version__ in command_here("--version")
    assert "Usage" in command_here("-h")


def check_accepted(job, settings):
    """As a manifest's keys, and as keyword arguments."""
    Path("job.json").write_text(json.dumps({"version": 1, "job": job, **settings}))
    command_here("run", "job.json", "--dry-run")
    getattr(demosaic, job)(**settings | {"dry_run": True})


@pytest.mark.parametrize(
    ("job", "key"), [(job, key) for job, keys in RELEASED["keys"].items() for key in keys]
)
def test_a_key_is_accepted(folder, job, key):
    check_accepted(job, LEAST[job] | NEEDS.get(key, {}) | {key: VALUES[job][key]})


@pytest.mark.parametrize("alias", RELEASED["sweep aliases"])
def test_a_sweep_alias_means_its_key(folder, alias):
    key = RELEASED["sweep aliases"][alias]
    others = {name: value for name, value in LEAST["sweep"].items() if name != key}
    for name in (key, alias):
        settings = {"job": "sweep", **others, name: VALUES["sweep"][key]}
        Path(f"{name}.json").write_text(json.dumps(settings))
    by_key, by_alias = (command_here("run", f"{name}.json", "--dry-run") for name in (key, alias))
    assert by_alias == by_key


def test_formats_dtypes_and_packings_keep_their_names(folder):
    for format, suffixes in RELEASED["formats"].items():
        for suffix in suffixes:
            check_accepted("convert", LEAST["convert"] | {"output": f"out{suffix}", "format": format})
            check_accepted("convert", LEAST["convert"] | {"output": "out", "format": suffix[1:]})
    for dtype in RELEASED["dtypes"]:
        check_accepted("convert", LEAST["convert"] | {"dtype": dtype})
    for packing in RELEASED["packings"]:
        raw = {"inputs": "mosaic.raw", **GEOMETRY, "packing": packing, "frames": 1}
        check_accepted("convert", LEAST["convert"] | raw)


def test_every_profile_key_is_accepted(folder):
    assert set(RELEASED["profile types"]) <= {profile["type"] for profile in PROFILES}
    assert set(RELEASED["profile keys"]) <= {key for profile in PROFILES for key in key_paths(profile)}
    for profile in PROFILES:
        Path("profile.json").write_text(json.dumps(profile))
        check_accepted("convert", LEAST["convert"] | {"cluster": "profile.json"})


@pytest.mark.parametrize("heading", RELEASED["list columns"])
def test_a_list_column_is_understood(folder, heading):
    row = {key: VALUES["convert"][key] for key in ("pattern", "black_level", "white_level", "reference")}
    row = {"path": "mosaic.raw", **row, **HINTS}
    column = RELEASED["list columns"][heading]
    cells = {
        heading if key == column else key: value
        for key, value in (row | {column: row.get(column, "x")}).items()
    }
    Path("list.csv").write_text(f"{','.join(cells)}\n{','.join(map(str, cells.values()))}\n")
    metrics = demosaic.convert("list.csv", "out", method="malvar").isel(image=0)
    assert (metrics["pattern"], metrics["white_level"], metrics["width"]) == ("GRBG", 4095, 24)
    assert (metrics["black_level"] == 16).all() and np.isfinite(metrics["cpsnr"])


def test_outputs_keep_their_keys(folder):
    found = outputs(folder)
    missing = {name: set(keys) - set(found[name]) for name, keys in RELEASED["outputs"].items()}
    assert not any(missing.values()), missing
