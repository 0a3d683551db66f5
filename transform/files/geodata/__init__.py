"""Geodata, copied with other coordinates. Each format's module has `rewrite(source, output, mover)`.

Vector formats are changed in place, byte by byte, and never rebuilt from a library's idea of them. So arcs,
attributes and all that we do not know stay as they are, and nothing that a file points to is ever opened.
"""
