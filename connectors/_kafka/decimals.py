"""Decimals as Avro and Protobuf write them."""


def scaled(unscaled: bytes, scale: int) -> float:
    """A big-endian integer over a power of ten. As text, a huge scale takes no time."""
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")
