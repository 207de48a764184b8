"""The tree of which factor splits into which (Goldberg 2006)."""

from itertools import pairwise

import numpy as np

from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.fitting.levels import Levels
from pymc_sbfa.plots.canvas import Axes, colour, text_width
from pymc_sbfa.plots.labels import as_number, as_text
from pymc_sbfa.plots.placement import Sheet
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.matching import SUBSTANTIAL
from pymc_sbfa.posterior.predict.evidence import mean_model


@shared_parameters
def levels(levels: Levels, *, ax: Axes | None = None) -> Axes:
    """Draw a row for each number of factors, with each factor's three strongest items in a box.

    A line joins a factor to the one above whose scores are most like its own, and carries their
    correlation. A thinner, grey line comes from a second parent. The counted level is coloured.

    Parameters
    ----------
    levels : Levels
        The result of `sbfa.levels`.
    """
    results = [read_result(idata, None) for idata in levels.fits.values()]
    results = [result for result in results if result.usable.any()]
    sheet, boxes = Sheet(ax), [_strongest(result) for result in results]
    width = 2.5 + 1.2 * text_width(line for row in boxes for box in row for line in box)
    places, scores = [np.zeros(1)], _scores(results)
    for row, (above, below) in enumerate(pairwise(scores), start=1):
        correlations, paths = above.T @ below, abs(np.linalg.lstsq(above, below)[0])
        is_main = abs(correlations) == abs(correlations).max(axis=0)
        ranks = (places[-1] @ (is_main + 0.1 * paths) / (is_main + 0.1 * paths).sum(0)).argsort()
        places.append(width * (ranks.argsort() - (len(ranks) - 1) / 2))
        for i, j in np.argwhere(is_main | (paths > SUBSTANTIAL)):
            ends = np.array([(places[-2][i], 9 * row - 7), (places[-1][j], 9 * row - 2)])
            style = (0.5, sheet.ink) if is_main[i, j] else (0.15, "0.6")
            sheet.line(ends, False, *style)
            if is_main[i, j]:
                sheet.number(as_number(correlations[i, j]), *(0.3, 0.7) @ ends)
    left = places[-1].min() - width / 2 - 1
    for row, (result, texts, own) in enumerate(zip(results, boxes, places, strict=True)):
        q = result.n_correlated
        ink = colour(0) if q == levels.chosen else sheet.ink
        doubt = "" if levels.table["chains_agree"][q] else "\n(chains\ndisagree)"
        sheet.write(f"{q} factor{'s' * (q > 1)}{doubt}", left, 9 * row, ha="right", color=ink)
        for lines, x in zip(texts, own, strict=True):
            sheet.box("\n".join(lines), x, 9 * row, width - 1, 4, ink)
    sheet.ax.update_datalim([(left - 4, 0)])
    return sheet.fit("A minus sign marks an item\nthat runs against its factor.")


def _strongest(result: Result) -> list[list[str]]:
    loadings, labels = result.matching.standardized[:, result.kinds.correlated], result.labels
    texts = as_text(labels)
    return [["−" * int(x[i] < 0) + texts[i] for i in (-abs(x)).argsort()[:3]] for x in loadings.T]


def _scores(results: list[Result]) -> list[np.ndarray]:
    """Return unit vectors whose products are the scores' correlations, under the finest level."""
    finest, vectors = mean_model(results[-1]).standardized(), []
    for result in results:
        model = mean_model(result).standardized()
        weights = model.weighted @ np.linalg.inv(model.factor_precision)[:, : result.n_correlated]
        own = np.vstack([finest.root.T @ weights, np.sqrt(finest.sigma2)[:, None] * weights])
        vectors.append(own / np.linalg.norm(own, axis=0))
    return vectors
