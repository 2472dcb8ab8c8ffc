"""Password hashes, written ``scrypt1:SALT:DIGEST``.

scrypt turns a password into a proof, and the digest is the proof's SHA-256. A login's cookie
carries the proof, so someone who can read the configuration still cannot make one.
"""

import hashlib
import hmac
import re
import secrets
import unicodedata

HASH = re.compile(r"scrypt1:[0-9a-f]{32}:[0-9a-f]{64}")
"""Other costs than those in `proof_of` would need another name than ``scrypt1``."""


def hashed(password: str) -> str:
    """
    >>> stored = hashed("correct horse")
    >>> [proves(proof_of(guess, stored), stored) for guess in ("correct horse", "wrong")]
    [True, False]
    """
    start = f"scrypt1:{secrets.token_hex(16)}:"
    return start + hashlib.sha256(proof_of(password, start).encode()).hexdigest()


def proof_of(password: str, stored: str) -> str:
    """It takes 16 MB and about 0.2 s. Keyboards differ in how they spell an accent, hence NFKC."""
    text = unicodedata.normalize("NFKC", password.strip()).encode()
    salt = bytes.fromhex(stored.split(":")[1])
    return hashlib.scrypt(text, salt=salt, n=2**14, r=8, p=5, dklen=32).hex()


def proves(proof: str, stored: str) -> bool:
    return hmac.compare_digest(hashlib.sha256(proof.encode()).hexdigest(), stored.split(":")[2])
