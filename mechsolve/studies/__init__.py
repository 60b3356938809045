"""Questions that take several solves: convergence, sweeps, payoff sets, the paper's claims."""
