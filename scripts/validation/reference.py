"""An independent reference for the samplers: random-walk Metropolis in NumPy, in float64.

It shares no code with the package. The density is written from the paper in the paper's own terms,
with log-gammas and the incomplete beta function. A state is q0, q_ps * q1 ... q_ps * q5, lam, 1 / theta.
"""

import numpy as np
from scipy import special

NAMES = ("q0", "q_ps", "lam", "theta", "q1", "q2", "q3", "q4", "q5")


def named(x):
    """The values of `NAMES`, along the last axis."""
    q_ps = x[..., 1:6].sum(axis=-1, keepdims=True)
    return np.concatenate([x[..., :1], q_ps, x[..., 6:7], 1 / x[..., 7:], x[..., 1:6] / q_ps], axis=-1)


def log_posterior(x, counts):
    """Under the paper's priors. The last count is an open class above 5."""
    values = named(x)
    (q0, q_ps, lam, theta), log_q = (values[:, [d]] for d in range(4)), np.log(values[:, 4:])
    top = len(counts) - 1
    y, rest = np.arange(top), 1 - q0 - q_ps
    log_f = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
    log_f += y * np.log(lam / (lam + theta)) - theta * np.log1p(lam / theta)
    p = rest * np.hstack([np.exp(log_f), special.betainc(top, theta, lam / (lam + theta))])
    p[:, :6] += x[:, :6]
    # (q0, q_ps) is uniform on the triangle. The other terms are priors, each with its Jacobian.
    betas = log_q - log_q.mean(axis=1, keepdims=True)
    split = (-np.logaddexp(0, betas) - np.logaddexp(0, -betas) - log_q).sum(axis=1) - 4 * np.log(q_ps[:, 0])
    family = 2 * np.log(lam) - 0.5 * lam + 1.001 * np.log(theta) - 0.001 * theta
    total = special.xlogy(counts, p).sum(axis=1) + split + family[:, 0]
    return np.where(np.isfinite(total) & (x > 0).all(axis=1) & (rest[:, 0] > 0), total, -np.inf)


def reference_draws(counts, steps=4000, chains=128, seed=0):
    """Draws of `NAMES`, shaped (quantity, chain, draw), after half as many steps of adaptation.

    Three moves take turns: a step in the state, which follows straight ridges; a step in its logarithm;
    and a rescaling of one component, which goes in and out of the narrow places near zero.
    """
    rng = np.random.default_rng(seed)
    mean = counts @ np.arange(len(counts)) / counts.sum()
    x = np.append(0.3 * (counts[:6] + 1) / counts.sum(), [mean, 0.1]) * rng.lognormal(0, 0.1, (chains, 8))
    roots, scales, kept = [0.1 * np.diag(x[0]), 0.1 * np.eye(8)], [1.0, 1.0, 1.0], []
    with np.errstate(all="ignore"):
        current = log_posterior(x, counts)
        for step in range(-steps // 2, steps):
            move = step % 3
            noise = scales[move] * rng.lognormal(0, 0.5, (chains, 1)) * rng.normal(size=x.shape)
            jump = noise @ roots[move].T if move < 2 else noise * np.eye(8)[rng.integers(8, size=chains)]
            offer, hastings = (x * np.exp(jump), jump.sum(axis=1)) if move else (x + jump, 0)
            offered = log_posterior(offer, counts)
            accept = np.log(rng.uniform(size=chains)) < offered - current + hastings
            x, current = np.where(accept[:, None], offer, x), np.where(accept, offered, current)
            if step >= 0:
                kept += [x] * (step % 10 == 0)
                continue
            scales[move] *= np.exp(0.2 * (accept.mean() - 0.25))
            if step % 50 == 0:
                roots = [np.linalg.cholesky(np.cov(part.T) + 1e-16 * np.eye(8)) for part in (x, np.log(x))]
                # Early on, chains left far behind restart from the best.
                behind = (current < np.median(current) - 20) & (step < -steps / 4)
                x[behind], current[behind] = x[current.argmax()], current.max()
    return named(np.array(kept)).transpose(2, 1, 0)


def disagreement(draws, reference):
    """For each quantity, the difference of means in reference SDs, and the ratio of SDs less one.

    Theta is compared by its logarithm. Its own mean and SD hang on the hundredth of the posterior that
    runs out to the prior's ceiling, and differ between two runs of any sampler.
    """
    draws, reference = (np.reshape(part, (len(NAMES), -1)).astype(float) for part in (draws, reference))
    draws[3], reference[3] = np.log(draws[3]), np.log(reference[3])
    spread = reference.std(axis=1)
    return np.abs(draws.mean(axis=1) - reference.mean(axis=1)) / spread, np.abs(
        draws.std(axis=1) / spread - 1
    )


def closed_at_top(histograms, row):
    """One survey's counts with a last, open class. A closed table gets an empty one."""
    counts, top = histograms.counts[row], histograms.top[row]
    return counts[: top + 1] if top > 0 else np.append(np.trim_zeros(counts, "b"), 0)
