"""The paper's view of a result, in which a factor is known by its pivot."""
