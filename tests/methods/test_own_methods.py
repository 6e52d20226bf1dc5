"""Functions and `file.py:name` as methods."""

import functools
import pickle
import subprocess
import sys
import threading

import dask.array as da
import numpy as np
import pytest
import tifffile

import demosaic
from demosaic import DemosaicError, Parameter
from demosaic.methods.definition import method, reproduced
from demosaic.methods.registry import definitions
from demosaic.stencil import AXIAL, DIAGONAL, plane
from tests.support.own_methods import edit, photographs, smooth, write_idea

CFA = demosaic.mosaic(photographs(1)[0], "GRBG")


def bilinear():
    return demosaic.demosaic(CFA, "GRBG", "bilinear")


def test_a_file_is_a_method_for_arrays_and_lazy_images(tmp_path):
    idea = write_idea(tmp_path)
    np.testing.assert_array_equal(demosaic.demosaic(CFA, "GRBG", idea), bilinear())
    np.save(tmp_path / "in.npy", CFA)
    lazy = demosaic.develop(demosaic.open_mosaic(tmp_path / "in.npy", pattern="GRBG", tile=16), method=idea)
    np.testing.assert_array_equal(lazy, bilinear())
    assert "taps_beside" not in sys.modules and str(tmp_path) not in sys.path


def test_convert_takes_it_from_a_manifest_and_notices_an_edit(tmp_path, command):
    write_idea(tmp_path)
    np.save(tmp_path / "in.npy", CFA)
    manifest = tmp_path / "job.yaml"
    manifest.write_text("inputs: in.npy\noutput: o.tif\npattern: GRBG\nmethod: idea.py:my_idea\npreview: 1")
    assert command("run", manifest)[0] == 0 and list(tmp_path.glob("*.preview.png"))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "o.tif"), bilinear())
    assert command("run", manifest)[0] == 0
    edit(tmp_path / "idea.py", "DIVISOR = 4", "DIVISOR = 5")
    code, _, err = command("run", manifest)
    assert code == 2 and "code was" in err and "--overwrite" in err
    edit(tmp_path / "idea.py", "reshape(2, 2)", "reshape(3, 2)")
    code, _, err = command("run", manifest, "--overwrite")
    assert code == 1 and "in my_idea\n" in err and "reshape(3, 2)\n" in err


@pytest.mark.parametrize(
    ("file", "old", "new", "matters"),
    [
        ("idea.py", "DIVISOR = 4", "DIVISOR = 5", True),
        ("idea.py", "[1, 2, 1], [1", "[1, 3, 1], [1", True),
        ("idea.py", "halo=1", "halo=3", True),
        ("taps_beside.py", "4", "5", True),
        ("idea.py", "DIVISOR = 4", "# a remark\nDIVISOR = 4", False),
        ("idea.py", ".max()", ".min()", False),
    ],
)
def test_the_digest_follows_what_the_function_uses(tmp_path, file, old, new, matters):
    idea = write_idea(tmp_path)
    before = demosaic.get_method(idea).code
    edit(tmp_path / file, old, new)
    assert (demosaic.get_method(idea).code != before) == matters


def test_the_digest_covers_closures_partials_and_objects():
    class Scaled:
        def __init__(self, taps):
            self.taps = taps

        def __call__(self, cfa, pattern):
            return smooth(cfa, pattern) * self.taps[0]

    def closed(size):
        return lambda cfa, pattern: smooth(cfa, pattern, size)

    for make in (closed, lambda n: functools.partial(smooth, size=n), lambda n: Scaled(np.array([n]))):
        first, same, other = (demosaic.get_method(make(size)).code for size in (3, 3, 5))
        assert first == same != other


def test_it_reaches_a_process_that_lacks_its_files(tmp_path):
    methods = [demosaic.get_method(one) for one in (write_idea(tmp_path), smooth)]
    sent = pickle.dumps((methods, CFA))
    for path in tmp_path.glob("*.py"):
        path.unlink()
    script = (
        "import pickle, sys; methods, cfa = pickle.load(sys.stdin.buffer); assert 'tests' not in sys.modules;"
        "pickle.dump([one.apply(cfa, 'GRBG', white_level=255) for one in methods], sys.stdout.buffer)"
    )
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(
        pickle.loads(done.stdout), [bilinear(), demosaic.demosaic(CFA, "GRBG", smooth)]
    )


def test_what_cannot_be_sent_says_why():
    lock = threading.Lock()

    def locked(cfa, pattern):
        with lock:
            return smooth(cfa, pattern)

    assert demosaic.demosaic(CFA, "GRBG", locked).shape == (*CFA.shape, 3)
    with pytest.raises(DemosaicError, match="cannot be sent to workers"):
        pickle.dumps(demosaic.get_method(locked))


def test_a_bare_function_has_its_halo_measured():
    whole = demosaic.demosaic(CFA, "GRBG", smooth, size=11)
    np.testing.assert_array_equal(
        demosaic.demosaic(da.from_array(CFA, chunks=14), "GRBG", smooth, size=11), whole
    )
    with pytest.raises(DemosaicError, match="halo cannot be measured"):
        demosaic.demosaic(CFA, "GRBG", lambda cfa, pattern: smooth(cfa, pattern) - cfa.mean())


def test_a_declared_halo_is_checked():
    declared = demosaic.numpy_method(halo=2)(smooth)
    assert [demosaic.check_halo(declared, size=size) for size in (3, 5)] == [1, 2]
    with pytest.raises(DemosaicError, match="Declare halo=3"):
        demosaic.check_halo(declared, size=7)


def test_parameters_may_be_booleans_or_text_in_any_case():
    kinds = {
        "Refine": Parameter(False),
        "name": Parameter("Box", choices=["Box", "Tent"]),
        "tag": Parameter(""),
    }
    own = demosaic.numpy_method(halo=1, parameters=kinds)(lambda cfa, pattern, **_: smooth(cfa, pattern))
    chosen = demosaic.get_method(own, refine="TRUE", NAME="tent", tag="aB")
    assert chosen.params == {"Refine": True, "name": "Tent", "tag": "aB"}
    for params, message in (({"refine": "maybe"}, "true or false"), ({"NAME": "x"}, "Box or Tent")):
        with pytest.raises(DemosaicError, match=message):
            demosaic.get_method(own, **params)
    with pytest.raises(DemosaicError, match="Unknown parameter of malvar 'name'"):
        demosaic.demosaic(CFA, "GRBG", "malvar", name=1)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("idea.py", "FILE.py:NAME"),
        ("absent.py:f", "cannot be read"),
        ("idea.py:my_ideal", "Did you mean 'my_idea'"),
        ("broken.py:f", r"NameError.*broken\.py, line 2"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(tmp_path, spec, message):
    write_idea(tmp_path)
    (tmp_path / "broken.py").write_text("\nundefined\n")
    with pytest.raises(DemosaicError, match=message):
        demosaic.get_method(str(tmp_path / spec))


def nearest(z, gain=1.0):
    def channel(colour):
        @plane
        def estimate(p):
            steps = [step for step in AXIAL if (p + step).colour == colour] or DIAGONAL
            return gain * sum(z[p + step] for step in steps) / len(steps)

        return estimate

    return [channel(colour) for colour in "RGB"]


def test_a_stencil_method_is_compiled_and_has_its_halo_derived():
    own = pickle.loads(pickle.dumps(demosaic.get_method(demosaic.stencil_method()(nearest))))
    assert own.halo == 2 and own.definition.is_compiled
    np.testing.assert_array_equal(demosaic.demosaic(CFA, "GRBG", own), bilinear())


def test_a_copy_of_one_of_our_modules_replaces_nothing():
    about = {"citation": "", "fidelity": reproduced(""), "seconds_per_megapixel": 1}
    copy = method("malvar", **about)(lambda z: nearest(z))
    definitions.cache_clear()
    assert demosaic.get_method("malvar").citation
    assert demosaic.get_method(copy).name.endswith(":malvar")
    np.testing.assert_array_equal(demosaic.demosaic(CFA, "GRBG", copy), bilinear())
