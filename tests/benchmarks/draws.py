"""Times drawing and checking PAGE09's uncertain parameters. Run it with a number of paths; 100,000 by default."""

import sys
import time

import iamkit
from iamkit._engine.sampling.parameter_draws import count_uniforms, draw_parameters
from iamkit._engine.sampling.random import parameter_uniforms
from iamkit._scenario.scenario import assembly_of
from iamkit_page import Page09


def main(paths: int = 100_000) -> None:
    model = Page09()
    assembly = assembly_of(iamkit.Scenario(model).with_parameters(model.distributions()))
    shares = parameter_uniforms(count_uniforms(assembly), paths, 0, "sobol")
    start = time.perf_counter()
    _, invalid = draw_parameters(assembly, shares)
    print(f"{paths:,} draws of {shares.shape[1]} numbers, {len(invalid)} invalid: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
