import contextlib
import errno
import gc
import http.server
import os
import threading

import pytest

from demosaic import DemosaicError, JobStopped
from demosaic.run.stopping import stops_job
from demosaic.storage import publishing
from demosaic.storage.credentials import redact
from demosaic.storage.location import Location
from tests.support.services import LOOPBACK, free_port

pytestmark = pytest.mark.usefixtures("short_delays")


@contextlib.contextmanager
def store_that_answers(*answers):
    """A server that gives each (status, S3 error code) in turn, and succeeds after the last."""
    waiting = list(answers)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            status, code = waiting.pop(0) if waiting else (200, None)
            body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>" if code else "content"
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body.encode())

    with http.server.ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://{LOOPBACK}:{server.server_port}"
        server.shutdown()


def on_s3(endpoint):
    pytest.importorskip("s3fs")
    no_retries_of_its_own = {"retries": {"total_max_attempts": 1}}
    options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint, "max_concurrency": 1}
    return Location.of("s3://bucket/key", options | {"config_kwargs": no_retries_of_its_own})


@pytest.mark.parametrize("locate", [on_s3, lambda endpoint: Location.of(f"{endpoint}/key")])
def test_server_errors_are_retried(locate):
    pytest.importorskip("aiohttp")
    with store_that_answers(
        (500, "InternalError"), (503, "ServiceUnavailable"), (502, "BadGateway")
    ) as endpoint:
        assert locate(endpoint).read() == b"content"


@pytest.mark.parametrize("answers", [[(403, "AccessDenied")], [(500, "InternalError")] * 5])
def test_a_denial_or_a_lasting_failure_stops_the_job(answers):
    with store_that_answers(*answers) as endpoint, pytest.raises(OSError, match=answers[0][1]) as failure:
        on_s3(endpoint).read()
    assert stops_job(failure.value)


@pytest.mark.parametrize("locate", [on_s3, lambda endpoint: Location.of(f"{endpoint}/key")])
def test_an_unreachable_store_is_not_taken_for_a_missing_file(locate):
    pytest.importorskip("aiohttp")
    with pytest.raises(Exception) as failure:
        locate(f"http://{LOOPBACK}:{free_port()}").exists()
    assert stops_job(failure.value)


def test_a_range_is_read_from_s3(bucket):
    (bucket / "digits").write(b"0123456789")
    assert (bucket / "digits").read(2, 5) == b"234"


def test_removal_takes_names_literally_and_spares_neighbours(bucket):
    for name in ("a[1]/x", "a[1]/deep/y", "a[1].txt", "a1/x"):
        (bucket / name).write(b"data")
    (bucket / "a[1]").remove()
    (bucket / "absent").remove()
    assert bucket.names() == ["a1", "a[1].txt"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("cannot open sftp://me:p@ss@host/a.tif now", "cannot open sftp://host/a.tif now"),
        ("s3://KEY:se/cr+et@bucket/a.tif", "s3://bucket/a.tif"),
        ("'https://host/a.tif?X-Amz-Signature=abc&b=c'", "'https://host/a.tif'"),
        ("http://host:8080/scan@2x.tif", "http://host:8080/scan@2x.tif"),
        ("s3://bucket/12:30/scan@2x.tif", "s3://bucket/12:30/scan@2x.tif"),
    ],
)
def test_redaction(text, shown):
    assert redact(text) == shown


def test_the_parent_of_a_url_stays_on_its_store():
    assert str(Location.of("memory://rgb.zarr").parent / "metrics") == "memory://metrics"
    assert str(Location.of("s3://bucket/a/b").parent) == "s3://bucket/a"


def test_an_invalid_bucket_is_refused(bucket):
    with pytest.raises(DemosaicError, match="names no valid bucket"):
        Location.of("s3://my bucket/a", bucket.storage_options).exists()


def test_credentials_in_an_s3_url_are_refused_unseen(bucket):
    with pytest.raises(DemosaicError, match=r"^s3://bucket/a has credentials in its URL"):
        Location.of("s3://KEY:se/cret@bucket/a", bucket.storage_options).exists()


@pytest.mark.parametrize("fails", ["a piece", "the guard"])
def test_an_upload_that_fails_part_way_leaves_the_earlier_object(bucket, monkeypatch, fails):
    monkeypatch.setattr(publishing, "UPLOAD_PART_BYTES", 5 << 20)

    def fail(place):
        if fails == place:
            raise JobStopped(place)

    def pieces():
        yield bytes(6 << 20)
        fail("a piece")
        yield b"end"

    (bucket / "a").write(b"earlier")
    with pytest.raises(JobStopped):
        (bucket / "a").write_pieces(pieces, 6 << 20, guard=lambda: fail("the guard"))
    gc.collect()  # fsspec's files commit themselves as they are collected
    fs, name = bucket.resolve()
    assert not fs.list_multipart_uploads(name)
    assert (bucket / "a").read() == b"earlier"


def test_a_new_signature_is_the_same_url():
    def identity(query):
        return Location.of(f"https://host/a.tif?{query}").identity

    assert identity("X-Amz-Date=1&X-Amz-Signature=x") == identity("se=2&sig=y") == "https://host/a.tif"
    assert identity("id=1&sig=x") == identity("id=1&sig=y") != identity("id=2&sig=y")
    assert identity("st=1") != identity("st=2")
    assert "secret" not in identity("token=secret")


@pytest.mark.parametrize("call", ["mkdir", "fsync", "replace", "listdir", "remove"])
def test_a_stale_handle_is_retried_in_writing_listing_and_removing(tmp_path, monkeypatch, call):
    def stale_once(*arguments, real=getattr(os, call)):  # noqa: B008
        monkeypatch.setattr(os, call, real)
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    monkeypatch.setattr(os, call, stale_once)
    file = Location.of(tmp_path / "new/file")
    file.write(b"data")
    assert (file.parent.names(), file.read()) == (["file"], b"data")
    file.remove()
    assert not file.exists()
    assert getattr(os, call) is not stale_once
