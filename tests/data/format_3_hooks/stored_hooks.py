def drop(rng, aps, users, level):
    return {"gain_db": level + 6 * rng.standard_normal((aps, users))}


def allocate(rng, gain_db):
    return {"data_power": rng.uniform(0.2, 1, gain_db.shape[1])}
