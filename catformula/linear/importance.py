"""What each term adds, averaged over the orders of entry. See docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from catformula.core.options import seeded_generator
from catformula.core.progress import progress_bar, with_progress
from catformula.core.types import Bools, Floats
from catformula.linear.model import LinearModel
from catformula.linear.orderings import Step, list_steps, sample_orders
from catformula.linear.sequential import SequentialFits

# Sampling stops once every standard error is below this share of the model's sum of squares.
_PRECISION = 2e-4
_FEWEST_BATCHES, _MOST_ORDERS = 20, 12_000
# An order costs about the cube of the rank, and a wide design gets fewer of them.
_MOST_WORK = 1e11
_FEWEST_ORDERS = 80


@dataclass(frozen=True)
class Importance:
    """Each term's average sum of squares. Sampled ones have errors, and a number of orders."""

    sum_sq: Floats
    errors: Floats | None = None
    n_orders: int | None = None


def average_over_orders(model: LinearModel, seed: int | None) -> Importance:
    """Average over every order if the submodels can be listed, and else over a sample."""
    terms, generator = model.terms, seeded_generator(seed)
    contains = np.array([[outer.contains(inner) for inner in terms] for outer in terms], bool)
    contains = contains.reshape(len(terms), len(terms))
    fits = SequentialFits(model, contains)
    if (steps := list_steps(contains)) is not None:
        return Importance(_over_every_order(fits, steps, len(terms)))
    affordable = _MOST_WORK / max(model.full.space.basis.width, 1) ** 3
    most = int(np.clip(affordable, _FEWEST_ORDERS, _MOST_ORDERS))
    return _over_a_sample(fits, contains, most, generator)


def _over_every_order(fits: SequentialFits, steps: list[Step], n_terms: int) -> Floats:
    explained = {frozenset[int](): 0.0}
    # The largest come first, since one fit also gives those of the submodels that lead to it.
    for step in with_progress(steps[::-1], "Importance", "steps"):
        if step.after not in explained:
            order = sorted(step.after)
            for end, sum_sq in enumerate(fits.explained(order), 1):
                explained.setdefault(frozenset(order[:end]), sum_sq)
    averages = np.zeros(n_terms)
    for step in steps:
        averages[step.term] += step.share * (explained[step.after] - explained[step.before])
    return averages


def _over_a_sample(
    fits: SequentialFits, contains: Bools, most: int, generator: np.random.Generator
) -> Importance:
    """Draw independent batches of orders, whose spread gives the error."""
    n_pairs = min(len(contains), most // (2 * _FEWEST_BATCHES))
    batches: list[Floats] = []
    with progress_bar(None, "Importance", "orders") as bar:
        while True:
            for orders in sample_orders(contains, _FEWEST_BATCHES, n_pairs, generator):
                gains = np.zeros(len(contains))
                for order in orders:
                    gains[order] += np.diff(fits.explained(order), prepend=0) / len(orders)
                    bar.update()
                batches.append(gains)
            averages, n_orders = np.mean(batches, axis=0), 2 * n_pairs * len(batches)
            errors = np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
            is_last = n_orders + 2 * n_pairs * _FEWEST_BATCHES > most
            if is_last or errors.max() <= _PRECISION * averages.sum():
                return Importance(averages, errors, n_orders)
