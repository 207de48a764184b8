"""What a path diagram shows: factors and clusters, variables and covariates, and their ties."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.numerics import PROB
from pymc_sbfa.plots.canvas import Axes, blank, colour
from pymc_sbfa.plots.factors import choose_factors, strongest
from pymc_sbfa.plots.labels import as_text
from pymc_sbfa.plots.placement import Arc, Diagram, Node, draw
from pymc_sbfa.posterior.draws.result import Result, read_result
from pymc_sbfa.posterior.matched.effects import covariate_scales, direct_table, factor_effects
from pymc_sbfa.posterior.matched.matching import PROBABLE, SUBSTANTIAL
from pymc_sbfa.posterior.matched.residuals import cluster_table, pair_table
from pymc_sbfa.posterior.measures.rotation import Rotation
from pymc_sbfa.posterior.pivots.selection import Pivots
from pymc_sbfa.posterior.report.rendering import MAX_LISTED, MAX_VARIABLES
from pymc_sbfa.posterior.report.tables import correlation_frames, loadings_table

_ARROWS_OF_MANY = 48  # With more variables than fit, the other rows go to pairs and the like.
_MAX_COVARIATES = 8


@shared_parameters
def path_diagram(
    idata: InferenceData | Rotation,
    *,
    name: str | None = None,
    factors: Pivots | None = None,
    min_loading: float = SUBSTANTIAL,
    ax: Axes | None = None,
) -> Axes:
    """Draw the matched factors with an arrow for each loading, and an arc for each correlation.

    An arrow is as thick as its loading is large, and dashed if that is negative. Arcs on the left
    join correlated factors. On the right are the probable clusters, and the pairs as arcs with
    their residual correlations. Of more than 70 variables, each factor shows its strongest.

    A covariate stands on the left, with an arrow to each factor for which the 90% interval of its
    effect leaves out zero, and again on the right if it has probable direct effects. Those arrows
    carry the effect of one unit.

    Parameters
    ----------
    idata : InferenceData, DataTree or Rotation
        The result of ``pm.sample`` or of ``rotate``.
    factors : name or sequence of names, optional
        Show only these factors, and their variables.
    min_loading : float
        Leave out the factors' arrows of smaller standardised loadings. Probable zeros never have
        one.
    """
    if not 0 <= min_loading <= 1:
        raise ValueError(f"min_loading must be from 0 to 1, not {min_loading}.")
    if isinstance(idata, Rotation):
        diagram, order = _of_rotation(idata, factors)
    else:
        diagram, order = _of_result(read_result(idata, name), factors)
    if not diagram.factors and not diagram.pairs:
        return blank(ax, "No factors")
    diagram.factors = [
        node._replace(sizes=node.sizes * (node.sizes >= min_loading)) for node in diagram.factors
    ]
    shown = _choose_variables(diagram, everything=factors is None)
    diagram = _keep(diagram, order[shown[order]])
    if not shown.all():
        diagram.notes.append(f"{shown.sum()} of {len(shown):,} variables")
    if (n_arcs := len(diagram.correlations)) > MAX_LISTED:
        diagram.correlations.sort(key=lambda arc: -abs(arc.value))
        del diagram.correlations[MAX_LISTED:]
        diagram.notes.append(f"strongest {MAX_LISTED} of {n_arcs} correlations")
    # As in a bifactor diagram, an independent factor on most of the variables faces the others.
    has_rivals = len(diagram.factors) > 1 and not diagram.correlations
    if has_rivals and np.count_nonzero(diagram.factors[0].sizes) > shown.sum() / 2:
        diagram.others.insert(0, diagram.factors.pop(0)._replace(own=None))
    return draw(diagram, ax)


def _of_result(result: Result, factors: Pivots | None) -> tuple[Diagram, np.ndarray]:
    """Return the diagram of all the variables, and the order in which they stand."""
    matching, chosen = choose_factors(result, factors)
    names, sizes = as_text(matching.names, result.labels), matching.probable_sizes
    nodes = [
        Node(names[j], matching.mean[:, j], sizes[:, j], colour(index), matching.main_factor == j)
        for index, j in enumerate(chosen)
    ]
    clusters = []
    for j, cluster in enumerate(cluster_table(result).itertuples(), start=result.n_correlated):
        if matching.presence[j] > PROBABLE and j not in chosen:
            held = np.abs(matching.standardized[:, j]) * result.labels.isin(cluster.variables)
            clusters.append(Node("cluster", matching.mean[:, j], held, ink="grey"))
    probable = pair_table(result).query(f"presence > {PROBABLE}")["correlation"]
    members = (result.labels.get_indexer(probable.index.get_level_values(i)) for i in (0, 1))
    pairs = list(map(Arc, *members, probable))
    correlations = _correlations(result, chosen)
    diagram = Diagram(as_text(result.labels), nodes, correlations, pairs, clusters)
    if len(result.covariates):
        _add_covariates(diagram, result, chosen)
    return diagram, matching.grouping()


def _add_covariates(diagram: Diagram, result: Result, chosen: np.ndarray) -> None:
    """Give each covariate a box beside the factors, and another if it has direct effects."""
    on_factors, direct = factor_effects(result), direct_table(result)
    names, nodes = result.matching.names[chosen], []
    for label, text, scale in zip(
        result.covariates, as_text(result.covariates), covariate_scales(result), strict=True
    ):
        main, items = on_factors.loc[label].reindex(names), direct.loc[label]
        is_clear = (main["lower"] > 0) | (main["upper"] < 0)
        both = (main["mean"], is_clear), (items["mean"], items["inclusion"] > PROBABLE)
        nodes.append(
            [
                Node(text, mean.to_numpy(), np.where(drawn, (mean.abs() * scale).clip(0, 1), 0))
                for mean, drawn in both
            ]
        )
    if len(nodes) > _MAX_COVARIATES:
        diagram.notes.append(f"strongest {_MAX_COVARIATES} of {len(nodes)} covariates")
        nodes.sort(key=lambda sides: -max(node.sizes.max(initial=0) for node in sides))
    for left, right in nodes[:_MAX_COVARIATES]:
        diagram.causes.append(left)
        diagram.others.append(right)


def _of_rotation(rotation: Rotation, factors: Pivots | None) -> tuple[Diagram, np.ndarray]:
    labels, names = rotation.loadings.axes
    wanted = names if factors is None else factors
    chosen = names.get_indexer(list(wanted) if pd.api.types.is_list_like(wanted) else [wanted])  # type: ignore[arg-type]
    if (chosen < 0).any():
        known = ", ".join(map(str, names)) or "none"
        raise ValueError(f"factors={factors!r} must be among the rotated factors: {known}.")
    means, texts = rotation.loadings.to_numpy(), as_text(names, labels)
    sizes = np.abs(means)
    nodes = [
        Node(texts[j], means[:, j], sizes[:, j], colour(index), sizes.argmax(axis=1) == j)
        for index, j in enumerate(chosen)
    ]
    diagram = Diagram(as_text(labels), nodes, _correlations(rotation, chosen))
    return diagram, labels.get_indexer(loadings_table(rotation).mean.index)


def _correlations(source: Result | Rotation, chosen: np.ndarray) -> list[Arc]:
    mean = (correlation_frames(source, PROB) or [pd.DataFrame()])[0].to_numpy()
    correlated = np.flatnonzero(chosen < len(mean)).tolist()
    return [Arc(a, b, mean[chosen[a], chosen[b]]) for a, b in combinations(correlated, 2)]


def _choose_variables(diagram: Diagram, everything: bool) -> np.ndarray:
    """Mark the variables that get a box."""
    sizes = np.reshape([node.sizes for node in diagram.factors], (-1, len(diagram.variables))).T
    shown = (sizes.sum(axis=1) > 0) | everything
    if shown.sum() <= MAX_VARIABLES:
        return shown
    shown = strongest(sizes, _ARROWS_OF_MANY).sum(axis=1) > 0
    room = MAX_VARIABLES - _ARROWS_OF_MANY if everything else 0
    members = [np.flatnonzero(node.sizes) for node in diagram.others]
    for group in [*members, *(np.array(pair[:2]) for pair in diagram.pairs)]:
        if (room := room - len(group)) >= 0:
            shown[group] = True
    return shown


def _keep(diagram: Diagram, variables: np.ndarray) -> Diagram:
    """Keep some variables, in the given order, and the pairs and clusters that they hold whole."""
    row = {variable: i for i, variable in enumerate(variables)}

    def is_shown(node: Node) -> bool:
        return (all if node.ink else any)(i in row for i in np.flatnonzero(node.sizes))

    return replace(
        diagram,
        variables=[diagram.variables[i] for i in variables],
        factors=[node.toward(variables) for node in diagram.factors],
        pairs=[
            Arc(row[a], row[b], value) for a, b, value in diagram.pairs if a in row and b in row
        ],
        others=[node.toward(variables) for node in diagram.others if is_shown(node)],
    )
