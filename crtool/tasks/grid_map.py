"""Reading an ASCII map: `#` is a wall, `.` floor, `S` a start, `C` the cue, and each goal has a symbol."""

from collections.abc import Mapping
from dataclasses import dataclass

from crtool.errors import InputError, check_range
from crtool.tasks import limits

WALL, OPEN, START, CUE = "#", ".", "S", "C"
MOVES = {"up": (0, -1), "right": (1, 0), "down": (0, 1), "left": (-1, 0), "stay": (0, 0)}
MAX_SIDE = 1_000

Cell = tuple[int, int]


@dataclass(frozen=True)
class GridMap:
    lines: tuple[str, ...]

    def __getitem__(self, cell: Cell) -> str:
        """The symbol at (x, y). Beyond the edge is wall."""
        x, y = cell
        return self.lines[y][x] if 0 <= y < len(self.lines) and 0 <= x < len(self.lines[0]) else WALL

    def find(self, symbol: str) -> list[Cell]:
        return [
            (x, y) for y, line in enumerate(self.lines) for x, found in enumerate(line) if found == symbol
        ]

    def moved(self, cell: Cell, move: Cell) -> Cell:
        target = (cell[0] + move[0], cell[1] + move[1])
        return cell if self[target] == WALL else target

    def reachable(self, ends: set[str]) -> list[Cell]:
        """The cells, in reading order, that can be walked to from a start without crossing one of `ends`."""
        frontier = self.find(START)
        reached = set(frontier)
        while frontier:
            cell = frontier.pop()
            if self[cell] not in ends:
                fresh = {self.moved(cell, move) for move in MOVES.values()} - reached
                reached |= fresh
                frontier += fresh
            if len(reached) > limits.MAX_STATES:
                raise InputError(f"The map has over {limits.MAX_STATES:,} open cells, the limit on states.")
        return sorted(reached, key=lambda cell: cell[::-1])


def refusal(cell: Cell, problem: str) -> InputError:
    return InputError(f"env.map, line {cell[1] + 1}, column {cell[0] + 1}: {problem}")


def parse_map(text: str, cues: Mapping[str, str]) -> GridMap:
    """Check the map's shape and symbols. `cues` gives the symbol of each cue object's goal."""
    reserved = {WALL, OPEN, START, CUE}
    symbols = set(cues.values())
    if (
        not cues
        or len(symbols) < len(cues)
        or any(len(s) != 1 or s in reserved or s.isspace() for s in symbols)
    ):
        raise InputError(
            "env.cues must give each cue object a one-character symbol of its own, not # . S or C."
        )
    lines = tuple(line.rstrip() for line in text.rstrip().splitlines())
    if not lines:
        raise InputError("env.map is empty. In YAML, write `map: |` and indent the map below it.")
    check_range("The length of env.map's longer side", max(len(lines), *map(len, lines)), 1, MAX_SIDE)
    known = reserved | symbols
    for y, line in enumerate(lines):
        if len(line) != (width := len(lines[0])):
            raise refusal(
                (min(len(line), width), y), f"this line has {len(line)} cells and the first has {width}."
            )
        for x, symbol in enumerate(line):
            if symbol not in known:
                raise refusal(
                    (x, y), f"unknown symbol {symbol!r}. The symbols are {' '.join(sorted(known))}."
                )
    grid = GridMap(lines)
    needed = {START: "start", CUE: "cue", **{symbol: f"goal for {name}" for name, symbol in cues.items()}}
    for symbol, role in needed.items():
        if not grid.find(symbol):
            raise refusal(
                (len(lines[-1]) - 1, len(lines) - 1), f"the map ends with no {role}. Mark one with {symbol}."
            )
    return grid


def corridor_map(length: int) -> str:
    """A T-maze whose corridor has `length` cells, each a start."""
    check_range("env.corridor", length, 1, MAX_SIDE - 6)
    return "\n".join(["#####", "#K.B#", *["##S##"] * length, "#...#", "#C..#", "#...#", "#####"])
