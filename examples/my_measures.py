import entropulse as ep


@ep.measure(title="Widest gap", kinds=["rr"], unit="ms")
def widest(x, rate):
    return float(x.max() - x.min())
