"""The words that people put in labels and remarks, from `words.toml`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path

WORDS = tomllib.loads(Path(__file__).with_name("words.toml").read_text("utf-8"))


def by_word(spellings: Mapping[str, str]) -> dict[str, str]:
    """Return the meaning of each word, given the words for each meaning."""
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}
