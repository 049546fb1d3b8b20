import numpy as np
import pytest
import reference
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import crtool
from crtool import InputError
from crtool.paradigms.pomdp.cassandra import pomdp_task

TIGER = (ROOT / "examples/tiger.POMDP").read_text()
HEAD = "discount: 0.9\nvalues: reward\nstates: a b c\nactions: 2\nobservations: x y\n"
BODY = "T: * identity\nO: * uniform\n"


def expected_rewards(task):
    return task.transitions.row_sums(task.rewards).reshape(task.n_states, task.n_actions)


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_random_task_survives_being_written_in_any_form(seed, named, costs):
    rng = np.random.default_rng(seed)
    sizes = dict(zip("aso", rng.integers(2, 4, 3).tolist(), strict=True))
    a, s, o = sizes.values()
    tables = {
        "T": ("ass", rng.dirichlet(np.ones(s), (a, s))),
        "O": ("aso", rng.dirichlet(np.ones(o), (a, s))),
        "R": ("asso", rng.normal(size=(a, s, s, o))),
    }
    start = rng.dirichlet(np.ones(s))

    def statements(letter, axes, values, index):
        if len(index) < len(axes) - 2 or (len(index) < len(axes) and rng.random() < 0.5):
            return [
                line for i in range(len(values)) for line in statements(letter, axes, values[i], (*index, i))
            ]
        where = " : ".join(
            f"{axis}{i}" if named and rng.random() < 0.5 else str(i)
            for axis, i in zip(axes, index, strict=False)
        )
        return [
            f"{letter}:{where} # why not\n"
            + rng.choice([" ", "\n", "\t"]).join(map(repr, np.ravel(values).tolist()))
        ]

    def listing(axis):
        return " ".join(f"{axis}{i}" for i in range(sizes[axis])) if named else sizes[axis]

    preamble = [
        f"states: {listing('s')}",
        f"actions : {listing('a')}",
        f"observations:{listing('o')}",
        "discount: .5",
    ]
    preamble.append(f"values: {'cost' if costs else 'reward'}")
    body = [
        line for letter, (axes, values) in tables.items() for line in statements(letter, axes, values, ())
    ]
    overwritten = ["T: * uniform", "O: * : * : * 0.3", "R: * : * : * : * 7"]
    lines = [
        *rng.permutation(preamble),
        "start: " + " ".join(map(repr, start.tolist())),
        *overwritten,
        *rng.permutation(body),
    ]
    task = pomdp_task("\r\n".join(lines))

    moves, seen, rewards = (values for _, values in tables.values())
    np.testing.assert_allclose(task.start, start)
    np.testing.assert_allclose(reference.transitions(task), moves.transpose(1, 0, 2))
    np.testing.assert_allclose(reference.emissions(task)[:a, :, :o], seen)
    sign = -1 if costs else 1
    np.testing.assert_allclose(
        expected_rewards(task), sign * np.einsum("ast,ato,asto->sa", moves, seen, rewards)
    )


_WORDS = st.sampled_from(
    [*set(TIGER.split()), ":", "*", "-1", "1e999", "nan", "9" * 30, "reset", "include", "²", "\n", "start:"]
)


@settings(max_examples=400)
@given(
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 2), _WORDS | st.text(max_size=4)), max_size=4),
    st.text(max_size=8),
)
def test_any_input_gives_a_task_or_an_error_with_a_line(edits, tail):
    words = " ".join(line.partition("#")[0] for line in TIGER.splitlines()).split()
    for place, length, word in edits:
        words[place % len(words) : place % len(words) + length] = [word]
    try:
        task = pomdp_task(" ".join(words) + tail)
    except InputError as error:
        assert str(error).startswith("line ")
    else:
        np.testing.assert_allclose(task.transitions.row_sums(), 1)


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("", [1 / 3] * 3),
        ("start: uniform", [1 / 3] * 3),
        ("start: b", [0, 1, 0]),
        ("start: 2", [0, 0, 1]),
        ("start: 0 1 0", [0, 1, 0]),
        ("start: 0.2 0.3 0.5", [0.2, 0.3, 0.5]),
        ("start include: a 2", [0.5, 0, 0.5]),
        ("start exclude: a", [0, 0.5, 0.5]),
    ],
)
def test_the_forms_of_start(start, expected):
    np.testing.assert_allclose(pomdp_task(f"{HEAD}{start}\n{BODY}").start, expected)


def test_reset_and_terminal_states():
    task = pomdp_task(f"{HEAD}start: a\n{BODY}T: 1 : b reset\nT: 0 : a uniform", forgettable=["y"])
    assert reference.transitions(task)[1, 1].tolist() == [1, 0, 0]
    assert task.terminal.tolist() == [False, False, True]
    assert task.forgettable.tolist() == [False, True, False]
    assert not pomdp_task(f"{HEAD}start: a\n{BODY}R: 0 : c : * : * 1").terminal[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: expected `discount:`"),
        (HEAD + "T: 0 : d : a 1", "line 6: 'd' is none of the 3 states"),
        (HEAD + BODY + "T: 0 : a\n0.5 0.5\nR: 0", r"line 10: expected a probability \(3 of 3\)"),
        (HEAD + BODY + "T: 0 : a : b 0.5", "line 8: the row `T: 0 : a` sums to 1.5"),
        (HEAD + "T: * identity", "line 6: the row `O: 0 : a` is never given"),
        (HEAD.replace("a b c", "999999999999"), "line 3: .* the limit"),
        (HEAD.replace("a b c", "20000") + "T: * uniform", "line 6: .* the limit"),
    ],
)
def test_errors_carry_a_line(text, message):
    with pytest.raises(InputError, match=message):
        pomdp_task(text)


@pytest.mark.parametrize(
    ("name", "states", "terminals"),
    [("hallway", 60, 0), ("heavenhell", 21, 1), ("tiger-alt-start", 5, 1), ("tmaze5", 15, 1)],
)
def test_the_samples_load(outside_data, name, states, terminals):
    task = crtool.load_task("pomdp_file", path=str(outside_data / f"pomdp/{name}.POMDP"))
    assert (task.n_states, task.terminal.sum()) == (states, terminals)
