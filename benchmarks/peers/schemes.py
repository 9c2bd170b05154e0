"""The weights of the kick-drift methods that the numpy and Devito scripts share."""


def _symmetric(kicks, drifts):
    kicks = [*kicks, 0.5 - sum(kicks)]
    return kicks + kicks[::-1], [*drifts, 1 - 2 * sum(drifts), *drifts[::-1]]


STRANG = _symmetric([], [])
# Blanes and Moan (2002): the Runge–Kutta–Nyström method of order 6 with 11 stages.
ORDER_6 = _symmetric(
    [0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879],
    [0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928],
)


def stages(order, steps):
    """The (kick, drift) weights of a whole run, with the kicks where two steps meet merged into one.

    The last kick is left out, since it does not change u.
    """
    kicks, drifts = {2: STRANG, 6: ORDER_6}[order]
    merged = [kicks[0] + kicks[-1], *kicks[1:-1]]
    return list(zip(kicks[:-1] + merged * (steps - 1), drifts * steps, strict=True))
