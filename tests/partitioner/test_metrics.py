"""L, L_min and time to solution, and samples that travel."""

import json
import math

import dimod
import numpy as np
import pytest
from scipy.stats import binomtest, ttest_1samp

from gridtear_common.errors import InputError
from partitioner import samples
from partitioner.metrics import assess, relative_error, time_to_solution
from partitioner.objectives.qubo import qubo
from tests.partitioner.graphs import least_paper_energy, random_graph


def test_the_relative_error_is_the_papers():
    assert relative_error([-4, -3, -4 + 1e-13], -4).tolist() == [0, 0.25, 0]
    assert relative_error([0, 1], 0).tolist() == [0, math.inf]


def test_the_time_to_solution_gives_one_hit_in_a_hundred_tries_but_one():
    assert (1 - 0.03) ** (time_to_solution(0.03, 2.0) / 2.0) == pytest.approx(0.01)
    assert assess([3, 4], 2).time_to_solution.value == math.inf
    assert assess([2, 2], 2, 5.0).time_to_solution.value == 5.0


def test_intervals_agree_with_scipy_and_weigh_occurrences():
    energies = np.array([2.0, 2.5, 4.0])
    counts = np.array([7, 30, 63])
    quality = assess(energies, 2.0, 1e-3, counts)
    chance = binomtest(7, 100).proportion_ci()
    assert quality.time_to_solution == pytest.approx([time_to_solution(each, 1e-3) for each in (0.07, *chance[::-1])])
    errors = np.repeat(energies / 2 - 1, counts)
    assert quality.mean_error == pytest.approx([errors.mean(), *ttest_1samp(errors, 0).confidence_interval()])


def test_the_interval_of_the_lowest_error_is_the_bootstraps():
    random = np.random.default_rng(0)
    errors = 0.1 + random.random(50)
    again = random.choice(errors, (20_000, 50)).min(axis=1)
    expected = [errors.min(), *np.quantile(again, [0.025, 0.975], method="inverted_cdf")]
    assert assess(1 + errors, 1.0).lowest_error == pytest.approx(expected)


def test_samples_drawn_elsewhere_from_a_saved_qubo_give_the_split(tmp_path):
    graph = random_graph(0, 9)
    samples.save_qubo(tmp_path / "model.bqm", qubo(graph))
    assert samples.load_qubo(tmp_path / "model.bqm") == qubo(graph)
    with (tmp_path / "model.bqm").open("rb") as file:
        elsewhere = dimod.BQM.from_file(file).change_vartype("BINARY")
    elsewhere.scale(-0.1)  # stored energies must not be trusted
    (tmp_path / "samples.json").write_text(json.dumps(dimod.ExactSolver().sample(elsewhere).to_serializable()))
    drawn = samples.load_samples(tmp_path / "samples.json")
    assert samples.best_split(graph, drawn).energy == pytest.approx(least_paper_energy(graph))
    with pytest.raises(InputError, match="not of this graph's QUBO"):
        samples.best_split(random_graph(0, 8), drawn)


def test_samples_of_more_parts_and_their_label_survive_their_file(tmp_path):
    graph = random_graph(0, 4)
    drawn = samples.draw(qubo(graph, parts=3), "emulated-qpu", 50, size=3)
    samples.save_samples(tmp_path / "samples.json", drawn)
    split = samples.best_split(graph, samples.load_samples(tmp_path / "samples.json"), parts=3)
    assert split.energy == pytest.approx(least_paper_energy(graph, 3))
    assert split.sampling["emulated"] is True and split.sampling["reads"] == 50


@pytest.mark.parametrize("content", ['{"a": 1}', '{"type": "SampleSet"}'])
@pytest.mark.parametrize("load", [samples.load_samples, samples.load_qubo])
def test_another_file_is_refused(tmp_path, content, load):
    (tmp_path / "other").write_text(content)
    with pytest.raises(InputError, match="other: "):
        load(tmp_path / "other")


def test_a_whole_qubo_too_large_or_with_a_tolerance_is_refused():
    with pytest.raises(InputError, match="4000 variables"):
        qubo(random_graph(0, 4000))
    with pytest.raises(InputError, match="no QUBO"):
        qubo(random_graph(0), "cut-size")


def test_time_to_solution_takes_a_target_error():
    def quality(target):
        return assess([10.0, 11.0, 12.0], 10.0, 2.0, [1, 49, 50], target=target)

    assert [quality(target).hits for target in (0, 0.09, 0.1, 0.2)] == [1, 1, 50, 100]
    assert quality(0.1).time_to_solution.value == pytest.approx(2 * math.log(0.01) / math.log(0.5))
    with pytest.raises(InputError, match="target"):
        quality(-0.1)
