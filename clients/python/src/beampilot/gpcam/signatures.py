"""The order of gpCAM's arguments, for scripts that pass by position what is taken here by name or ignored."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])

CONSTRUCTOR = """x_data y_data init_hyperparameters noise_variances compute_device kernel_function kernel_function_grad
    noise_function noise_function_grad prior_mean_function prior_mean_function_grad gp2Scale dask_client
    gp2Scale_batch_size gp2Scale_distribution linalg_mode gradient_per_direction cost_function logging args"""
ASK = """input_set x_out acquisition_function position n method pop_size max_iter tol constraints x0 vectorized info
    args dask_client batch_size"""
TRAIN = """hyperparameter_bounds objective_function objective_function_gradient objective_function_hessian
    init_hyperparameters method pop_size tolerance max_iter mcmc_prior mcmc_prop_distrs mcmc_args mcmc_burn_in
    mcmc_break_condition mcmc_seed mcmc_log_scale n_restarts bo_args local_optimizer global_optimizer constraints
    dask_client info asynchronous accept_only_if_improved"""


def in_order(order: str) -> Callable[[Method], Method]:
    """Hands a method its positional arguments under these names."""
    names = order.split()

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def by_name(self: object, *ordered: object, **named: object) -> object:
            if len(ordered) > len(names):
                rule = f"at most {len(names)} arguments by position, not {len(ordered)}"
                raise TypeError(f"`{method.__name__}` takes {rule}. Pass them by name.")
            return method(self, **dict(zip(names, ordered)), **named)

        return cast(Method, by_name)

    return decorate
