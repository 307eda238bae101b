"""Upper limits on the cost parameters (memory and time) of a stored password hash."""

MAX_MEMORY_KIB = 256 * 1024
MAX_PASSES = 64
MAX_LANES = 64
MAX_TRAFFIC_KIB = 2 * 1024 * 1024  # memory times the passes over it

MAX_BCRYPT_COST = 17  # the highest that Apache's htpasswd writes
MAX_PBKDF2_ROUNDS = 5_000_000
MAX_SHA_CRYPT_ROUNDS = 1_000_000
MAX_SHA_CRYPT_BYTES = 512  # every round reads the password, and the visitor chooses its length
MAX_PHPASS_COST = 20
MAX_SCRYPT_BLOCK = 64


def allows_argon2(memory_kib: int, passes: int, lanes: int) -> bool:
    return (
        8 * lanes <= memory_kib <= MAX_MEMORY_KIB
        and passes <= MAX_PASSES
        and lanes <= MAX_LANES
        and memory_kib * passes <= MAX_TRAFFIC_KIB
    )


def allows_scrypt(n: int, r: int, p: int) -> bool:
    memory_kib = n * r // 8
    return (
        r <= MAX_SCRYPT_BLOCK
        and p <= MAX_LANES
        and n.bit_count() == 1
        and 1 < n < 2 ** (16 * r)  # RFC 7914's own bounds
        and memory_kib <= MAX_MEMORY_KIB
        and memory_kib * p <= MAX_TRAFFIC_KIB
    )
