"""The kinds of measurement. Each file has one: its keys as a `Dataset`, and its `Term`.

Start with `spectrum`. A new kind is one more such file, and one line in `kinds`.
"""
