"""Which encoding a catalogue or a config was saved in."""

import codecs

# The mark of little-endian UTF-32 starts with that of UTF-16, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(data: bytes) -> str:
    """Unicode if the bytes are that, and otherwise cp1252."""
    # Not charset_normalizer: even among these few, it takes valid UTF-8 such as "Mass (10³ M☉)" for cp1252, which
    # garbles the unit. It judges by how much a text is like prose.
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, each character of ASCII has a zero byte on one side.
    head = data[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.25 * len(head):
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
