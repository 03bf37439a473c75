"""From a scenario to running agents: bundles, supervision, deployment, the run folder."""
