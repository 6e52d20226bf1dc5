"""Keeps the passwords and signatures in URLs out of what is printed or stored."""

import hashlib
import re
from urllib.parse import parse_qsl

# A password may hold a slash, but digits before one are a port.
_URL_USER = re.compile(r"(?<=://)(?:[^/\s]*|[^/\s:]+:(?!\d*/)[^\s@]*)@")
_URL_QUERY = re.compile(r"(://[^\s?'\"]*)\?[^\s'\"]*=[^\s'\"]*")
QUERY_MARK = "#query-"
# The fields of signed URLs on S3, CloudFront, Google's storage and Azure, which change at each signing.
_SIGNING_FIELD = re.compile(
    r"x-amz-.*|x-goog-.*|awsaccesskeyid|googleaccessid|signature|expires|key-pair-id|policy"
    r"|sig|s[vetpr]|s(pr|rt|ip|dd)|ss|sk(oid|tid|[tesv])",
    re.IGNORECASE,
)


def redact(text: str) -> str:
    """`text` without the passwords and signed queries of any URL in it."""
    return _URL_QUERY.sub(r"\1", _URL_USER.sub("", text))


def names_a_user(url: str) -> bool:
    return bool(_URL_USER.search(url))


def identity_of(url: str) -> str:
    """`url` redacted, with a digest of those fields of its query that name the file and do not sign it."""
    shown, query = redact(url), url.partition("?")[2]
    if "?" in shown:  # nothing was cut
        return shown
    fields = parse_qsl(query, keep_blank_values=True, errors="surrogateescape")
    is_signed = any(name.lower().endswith(("sig", "signature")) for name, _ in fields)
    naming = [field for field in fields if not (is_signed and _SIGNING_FIELD.fullmatch(field[0]))]
    digest = hashlib.blake2b(ascii(naming).encode(), digest_size=8).hexdigest()
    return shown + QUERY_MARK + digest if naming else shown
