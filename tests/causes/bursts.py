"""Ways for the birth rate to vary about its trend.

Each takes a generator, the standard deviation of the factor on the rate, a length in dex, and the span of log ages to
cover. It returns edges in log age, and the factor between each pair of them. At any age the factor has a mean of one.
"""

import numpy as np

WANDER_STEP = 0.01  # In dex, far below any error of age.
EPISODE_DUTY = 1 / 3  # The mean number of episodes under way.


def draw_slices(rng, scatter, length, youngest, oldest):
    """An independent log-normal factor in each slice of one length. The slices start at random."""
    start = youngest - length * rng.random()
    count = int((oldest - start) / length) + 1
    edges = start + length * np.arange(count + 1)
    log_variance = np.log1p(scatter**2)
    factors = rng.lognormal(-log_variance / 2, np.sqrt(log_variance), count)
    return edges, factors


def draw_wander(rng, scatter, length, youngest, oldest):
    """A log-normal factor whose logarithm is a damped random walk, with a correlation of exp(−distance/length)."""
    count = round((oldest - youngest) / WANDER_STEP)
    edges = np.linspace(youngest, oldest, count + 1)
    memory = np.exp(-WANDER_STEP / length)
    walk = rng.standard_normal(count)
    for step in range(1, count):
        walk[step] = memory * walk[step - 1] + np.sqrt(1 - memory**2) * walk[step]
    log_variance = np.log1p(scatter**2)
    return edges, np.exp(np.sqrt(log_variance) * walk - log_variance / 2)


def draw_episodes(rng, scatter, length, youngest, oldest):
    """A quiet rate, and equal episodes on top. They come at random log ages, last 0.5 to 1.5 lengths, and add up."""
    height = scatter / np.sqrt(EPISODE_DUTY)
    quiet = 1 - height * EPISODE_DUTY
    if quiet < 0:
        raise ValueError(f"Episodes cannot give a scatter above {EPISODE_DUTY**-0.5:.2f}.")

    # An episode from outside the span can reach into it.
    first = youngest - 1.5 * length
    count = rng.poisson(EPISODE_DUTY * (oldest - first) / length)
    lower = rng.uniform(first, oldest, count)
    upper = lower + length * rng.uniform(0.5, 1.5, count)

    changes = np.concatenate([lower, upper, [youngest, oldest]])
    edges = np.unique(np.clip(changes, youngest, oldest))
    younger = edges[:-1, None]
    under_way = np.sum((lower <= younger) & (younger < upper), axis=1)
    return edges, quiet + height * under_way


BURST_KINDS = {"slices": draw_slices, "wander": draw_wander, "episodes": draw_episodes}
