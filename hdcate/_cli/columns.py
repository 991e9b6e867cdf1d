"""From typed names and patterns to a file's columns. A name is never evaluated."""

import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from hdcate._cli.flags import Given, flag_of
from hdcate._cli.values import number_or_name, typed_estimand, typed_propensity, typed_survival
from hdcate._errors import InputError, listing, suggestion
from hdcate._input.dictionary import MOST_DEGREE, Dictionary
from hdcate._input.formula import ControlFormula
from hdcate._options import whole_number
from hdcate._read.options import tidy


class Header:
    """A file's names. Patterns skip the `unnamed` columns, which mostly hold row numbers."""

    def __init__(self, names: Iterable[Any], unnamed: Collection[str] = ()) -> None:
        self.names = dict.fromkeys(names)
        self.named = [name for name in self.names if name not in unnamed]

    def find(self, word: str) -> str | None:
        return next((name for name in (word, tidy(word)) if name in self.names), None)

    def column(self, word: str, option: str) -> str:
        if (name := self.find(word)) is None:
            raise InputError(
                f"{flag_of(option)}: the file has no column {word!r}. {self._advice(word, option)}"
            )
        return name

    def matching(self, words: list[str], option: str, among: Collection[str]) -> list[str]:
        """Each word is a column's name, or else a pattern for some of the columns `among`."""
        matched = []
        for word in words:
            if self.find(word) is not None or not re.search(r"[*?[]", word):
                matched.append(self.column(word, option))
                continue
            pattern = tidy(word)
            matches = [name for name in self.named if fnmatchcase(name, pattern)]
            if not (usable := [name for name in matches if name in among]):
                why = (
                    f"only columns that it must skip: {listing(map(repr, matches))}."
                    if matches
                    else f"no column. {self._advice(word, option)}"
                )
                raise InputError(f"{flag_of(option)}: the pattern {word!r} matches {why}")
            matched += usable
        return list(dict.fromkeys(matched))

    def _advice(self, word: str, option: str) -> str:
        parts = re.split(r"[,; ]+", word.strip(",; "))
        if all(part in self.names for part in parts):
            return "Give each name as a word of its own, with spaces between them."
        if option == "controls" and re.search(r"[+~(]", word):
            return "If it is a formula, pass it as --formula."
        if option == "controls" and os.path.isfile(word):
            return "If the shell made it from a pattern, put the pattern in quotes."
        return suggestion(word, self.names)


@dataclass(frozen=True)
class ColumnChoice:
    options: dict[str, Any]  # the arguments of `estimate` that can name columns
    needed: list[str]
    categorical: list[str]


def choose_columns(given: Given, header: Header) -> ColumnChoice:
    options: dict[str, Any] = {"by": [header.column(word, "by") for word in given.get("by", [])]}
    further: list[str] = []
    factors: list[str] = []
    changes: list[str] = []
    for option in filter(given.__contains__, ("outcome", "cluster", "absorb")):
        names = [header.column(word, option) for word in given[option]]
        (factors if option == "absorb" else further).extend(names)
        options[option] = names if len(names) > 1 else names[0]
    for option in ("treatment", "weights", "strata", "folds"):
        if option in given:
            value = number_or_name(given[option]) if option == "folds" else given[option]
            options[option] = header.column(value, option) if isinstance(value, str) else value
    if "propensity" in given:
        stated = typed_propensity(given["propensity"], partial(header.column, option="propensity"))
        options["propensity"] = stated
        further += (
            [p for p in stated.values() if isinstance(p, str)] if isinstance(stated, dict) else []
        )
    if "survival" in given:
        find = partial(header.column, option="survival")
        options["outcome"] = typed_survival(options["outcome"], given["survival"], find)
        further.append(options["outcome"].event)
    if "estimand" in given:
        estimand = typed_estimand(given["estimand"])
        columns: dict[str, Any] = {
            role: header.column(str(name), "estimand") for role, name in estimand.columns
        }
        further += columns.values()
        if changes := [
            header.column(name, "estimand") for name in vars(estimand).get("changes", ())
        ]:
            columns["changes"] = changes
        options["estimand"] = replace(estimand, **columns)
    taken = further + factors + options["by"]
    taken += [value for value in options.values() if isinstance(value, str)]
    if "predictions" in given:
        untreated, treated = (header.column(word, "predictions") for word in given["predictions"])
        options["predictions"] = {"untreated": untreated, "treated": treated}
        taken += [untreated, treated]

    if (formula := _formula(given, header)) is None:
        controls = _listed(given, header, set(header.named) - set(taken))
        options["controls"] = _with_dictionary(given, controls, options["by"])
    else:
        roles = {options.get(role) for role in ("treatment", "weights", "strata")}
        others = [name for name in header.named if name not in roles and name not in further]
        parsed = ControlFormula(formula, list(header.names), others)
        options["controls"], controls = formula, [str(name) for name in parsed.variables]
    subgroups = [header.column(word, "subgroups") for word in given.get("subgroups", [])]
    needed = {*taken, *controls, *changes, *subgroups}
    categorical = _categorical(given, header, {*controls, *options["by"], *subgroups})
    return ColumnChoice(options, [name for name in header.names if name in needed], categorical)


def _formula(given: Given, header: Header) -> str | None:
    """Only --formula, or a leading ~ on what is no column's name, asks for code to be run."""
    words = given.get("controls", [])
    formulas = [w for w in words if w.lstrip().startswith("~") and header.find(w) is None]
    formulas += [given["formula"]] if "formula" in given else []
    if not formulas:
        return None
    if len(words) + ("formula" in given) > 1:
        raise InputError(
            "A formula must hold all the controls, in one pair of quotes, as in "
            "--formula '~ a + log(b)'. Give either one formula or a list of names."
        )
    if not formulas[0].strip("~ "):
        raise InputError("The formula is empty. Write the controls, as in --formula '~ a + b'.")
    for option in ("exclude", "dictionary_degree", "dictionary_interactions"):
        if option in given:
            raise InputError(
                f"{flag_of(option)} works on a list of names. With a formula, leave it out, and "
                "write the terms that you want."
            )
    # Without the tilde, the engine would first look for a column of that name.
    return formulas[0] if "~" in formulas[0] else f"~ {formulas[0]}"


def _listed(given: Given, header: Header, free: set[str]) -> list[str]:
    controls = header.matching(given.get("controls", []), "controls", free)
    excluded = header.matching(given.get("exclude", []), "exclude", set(controls))
    if strays := [repr(name) for name in excluded if name not in controls]:
        raise InputError(
            f"--exclude names {listing(strays)}, which --controls does not select. Leave it out."
        )
    return [name for name in controls if name not in excluded]


def _with_dictionary(given: Given, controls: list[str], by: list[str]) -> list[str] | Dictionary:
    most = given.get("dictionary_interactions")
    if "dictionary_degree" not in given:
        if most is not None:
            raise InputError("--dictionary-interactions needs --dictionary-degree. Add it.")
        return controls
    # Dictionary's own refusal would point to --degree, which is the local polynomial's.
    return Dictionary(
        list(dict.fromkeys([*controls, *by])),
        whole_number("dictionary_degree", given["dictionary_degree"], 1, MOST_DEGREE),
        None if most is None else whole_number("dictionary_interactions", most, 1),
    )


def _categorical(given: Given, header: Header, covariates: set[str]) -> list[str]:
    names = header.matching(given.get("categorical", []), "categorical", covariates)
    if strays := [repr(name) for name in names if name not in covariates]:
        raise InputError(
            f"--categorical names {listing(strays)}, which is neither a by column nor a control. "
            "Add it to --by or --controls, or leave it out."
        )
    # Whoever asks for text means labels, even where they look like numbers.
    return names + [name for name in map(tidy, given.get("as_text", [])) if name in covariates]
