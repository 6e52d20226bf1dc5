import pytest

from demosaic.core.errors import DemosaicError
from demosaic.inputs.manifest import load_manifest

TEXT = "inputs: [frames/*.fits, s3://bucket/é.tif]\noutput: ../out\nblack_level: 64\n"
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


def loaded(tmp_path, data):
    (tmp_path / "job.yaml").write_bytes(data.encode() if isinstance(data, str) else data)
    return load_manifest(tmp_path / "job.yaml")


@pytest.mark.parametrize(
    "data",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("black_level", "Black Level").replace("inputs", "INPUTS") + "job: Convert\nversion: 1\n",
        '{\n\t"inputs": ["frames/*.fits", "s3://bucket/é.tif"],\n\t"output": "..\\\\out", "black-level": 64}',
    ],
)
def test_a_manifest_is_read_as_people_save_it(tmp_path, data):
    inputs = [f"{tmp_path}/frames/*.fits", "s3://bucket/é.tif"]
    settings = {"inputs": inputs, "output": f"{tmp_path.parent}/out", "black_level": 64}
    assert loaded(tmp_path, data) == ("convert", settings)


def test_paths_take_variables_and_names_that_look_like_numbers(tmp_path, monkeypatch):
    monkeypatch.setenv("SETS", "/sets")
    text = "references: ['${SETS}/kodak', 2024-05-03, 007]\noutput: $$a\nscheduler: host:8786\n"
    job, settings = loaded(tmp_path, text + "params: {weights: w.npz, epsilon: 1e-3}")
    assert job == "sweep"
    assert settings == {
        "references": ["/sets/kodak", f"{tmp_path}/2024-05-03", f"{tmp_path}/007"],
        "output": f"{tmp_path}/$a",
        "scheduler": "host:8786",
        "params": {"weights": f"{tmp_path}/w.npz", "epsilon": 0.001},
    }


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "not a manifest"),
        ("output: o\ninput: a", "Did you mean 'inputs'"),
        ("job: swep", "Did you mean 'sweep'"),
        ("inputs: a\nreferences: b", "either"),
        ("inputs: a\nOutput: b\noutput: c", "line 3: 'output' is given twice"),
        ("inputs:\n\t- a", "line 2: .*spaces, not tabs"),
        ("inputs: *.tif", "line 1: .*quote"),
        ("inputs: $DEMOSAIC_UNSET/a", "DEMOSAIC_UNSET is not set"),
        ("inputs: a\nversion: 2", "reads version 1"),
        ("inputs: !!python/object/apply:os.getcwd []", "line 1"),
        pytest.param("inputs: " + "[" * 100_000, "nesting", id="deep"),
        pytest.param(BOMB, "limits", id="aliases"),
        ("inputs: &a [*a]", "limits"),
        (b"inputs: \xe9", "UTF-8"),
    ],
)
def test_a_fault_names_the_manifest_and_its_cause(tmp_path, data, words):
    with pytest.raises(DemosaicError, match=rf"job\.yaml.*{words}"):
        loaded(tmp_path, data)
