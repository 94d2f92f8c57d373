NIGHT, DAY = {"mode": "offpeak"}, {"mode": "peak"}


def ports_of(lab, *cables):
    return {(end.switch, end.port) for cable in cables for end in lab.cables[cable]}


def cable_state(lab, cable):
    return next(c["state"] for c in lab.api.get("/topology")["links"] if c["id"] == cable)


def all_flow(streams, *, reset=False):
    """Wait until fresh packets arrive on every stream; with `reset`, count from then."""
    for _ in range(3):
        for stream in streams.values():
            stream.wait_flowing()
    for stream in streams.values() if reset else ():
        stream.reset()


def assert_no_loss(lab, streams):
    all_flow(streams)
    counts = lab.stop_streams()
    assert counts.received > 0
    assert (counts.lost, counts.duplicates) == (0, 0)
