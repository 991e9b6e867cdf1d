"""The study's cells, and the tables that they make up."""

from dataclasses import dataclass

LEVELS = (0.99, 0.95, 0.9)
POINTS = (-1, -0.5, 0, 0.5, 1)
PAPERS_ESTIMATORS = ("cross-fitting", "full-sample")
ESTIMATORS = (*PAPERS_ESTIMATORS, "LOW", "default", "hdm")
ADDED_DESIGNS = ("curved", "skewed", "weak-overlap", "rare-outcome", "whole-number", "correlated")


@dataclass(frozen=True)
class Cell:
    design: str
    p: int
    n: int

    def __str__(self) -> str:
        return f"{self.design}-p{self.p}-n{self.n}"


@dataclass(frozen=True)
class StudyTable:
    title: str
    cells: tuple[Cell, ...]
    estimators: tuple[str, ...]
    of_accuracy: bool = False  # of the estimates at a few points, and not of the band


def _high_dimensional(design: str, name: str) -> list[StudyTable]:
    cells = tuple(Cell(design, p, n) for p in (100, 200, 500) for n in (500, 1000))
    return [
        StudyTable(f"{name}: coverage", cells, (*PAPERS_ESTIMATORS, "default", "hdm")),
        StudyTable(f"{name}: accuracy", cells, (*PAPERS_ESTIMATORS, "default"), of_accuracy=True),
    ]


def _low_dimensional(design: str, name: str) -> StudyTable:
    cells = tuple(Cell(design, p, n) for p in (10, 30) for n in (500, 2000))
    return StudyTable(f"{name}, with few controls: coverage", cells, ESTIMATORS)


_IN_THE_PAPER = [
    *_high_dimensional("dgp1", "DGP 1"),
    *_high_dimensional("dgp2-0.1", "DGP 2, R² = 0.1"),
    *_high_dimensional("dgp2-0.5", "DGP 2, R² = 0.5"),
    _low_dimensional("dense", "The dense design"),
    _low_dimensional("random-sparse", "The randomly sparse design"),
    _low_dimensional("dgp1", "DGP 1"),
    _low_dimensional("dgp2-0.1", "DGP 2, R² = 0.1"),
]
TABLES = {str(number): table for number, table in enumerate(_IN_THE_PAPER, 1)} | {
    "added": StudyTable(
        "Designs that the paper lacks: coverage",
        tuple(Cell(design, 100, 1000) for design in ADDED_DESIGNS),
        ("default", "hdm"),
    )
}
