"""One spelling for names that differ only in ways that nobody can see."""

import unicodedata

import pandas as pd


def clean_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def clean_names(names: pd.Series) -> pd.Series:
    codes, spellings = pd.factorize(names)
    cleaned = pd.array([clean_name(spelling) for spelling in spellings], dtype="str")
    return pd.Series(cleaned.take(codes), index=names.index)
