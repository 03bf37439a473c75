"""Learn a central policy by the cross-entropy method, and score it on periods it has not seen.

python examples/learn_policy.py    # needs the [gym] extra
"""

import numpy as np

import greenmec

SCENARIO = greenmec.Scenario(periods={"count": 4}, mobility={"speed_m_s": 14})
GENERATIONS, CANDIDATES, ELITE = 10, 24, 6


def act(weights, observation):
    """Each UE takes the link that scores best, by its gain and by its rivals for that cell."""
    gains = observation["gains"]
    behind_the_best = gains.max(axis=0) - gains
    place_in_cell = np.argsort(np.argsort(-gains, axis=0), axis=0)
    features = [10 * gains, 10 * behind_the_best, place_in_cell == 0, place_in_cell == 1]
    score = np.tensordot(weights, features, axes=1)
    return np.where(gains > 0, score, -np.inf).argmax(axis=1)


def saved_j(env, weights, seed):
    (observation, _), total, over = env.reset(seed=seed), 0.0, False
    while not over:
        observation, reward, over, _, _ = env.step(act(weights, observation))
        total += reward
    return total


def learn(env):
    random = np.random.default_rng(0)
    mean, spread = np.zeros(4), np.ones(4)
    for generation in range(GENERATIONS):
        candidates = random.normal(mean, spread, (CANDIDATES, 4))
        seeds = 2 * generation, 2 * generation + 1  # each is another network
        scores = [sum(saved_j(env, weights, seed) for seed in seeds) for weights in candidates]
        elite = candidates[np.argsort(scores)[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.05
    return mean


def score(policy, seeds):
    """Joules of each contender, and the best proven bound, over these seeds' periods."""
    methods = {name: name for name in ("strongest-signal", "admm", "pricing")} | {"learned": policy}
    energy, bound = dict.fromkeys(methods, 0.0), 0.0
    for seed in seeds:
        rows = greenmec.compare(SCENARIO, methods=methods, seed=seed)
        bound += max(row["lower_bound_j"] or 0 for row in rows)
        for row in rows:
            energy[row["method"]] += row["energy_j"]
            if row["status"] != "converged":
                print(f"seed {seed}: {row['method']} ends as {row['status']}")
    return energy | {"bound": bound}


if __name__ == "__main__":
    env = greenmec.OffloadingEnv(SCENARIO, bound=False)
    weights = learn(env)
    energy = score(env.as_policy(lambda seen: act(weights, seen)), seeds=range(100, 105))
    print("weights", weights.round(2))
    for name, joules in sorted(energy.items(), key=lambda item: item[1]):
        print(f"{name:<18}{joules:8.2f} J  {joules / energy['bound'] - 1:6.2%} above the bound")
