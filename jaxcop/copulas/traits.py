"""`Traits`: what a family can do. The engine asks for these, and never which family it has."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Traits:
    """They describe a family in one dimension. What it knows about a search is in its `Hints`."""

    # Its members.
    is_symmetric: bool = True  # a pair has C(u, v) = C(v, u)
    has_negative_tau: bool = False  # without being rotated
    holds_its_rotations: bool = False  # every rotation of a member is again a member
    holds_in_any_dimension: bool = False  # that is known, and needs no check
    has_density: bool = True  # no part of the mass lies on a curve
    has_zero_density: bool = False  # on some region

    # Its formulas. With two variables, every copula has all of these.
    has_cdf: bool = True  # one that is quick enough to be fitted or tested by
    has_kendall_function: bool = True
    has_pairs: bool = True  # the copula of any two of its variables is known
    has_conditionals: bool = True  # so is each variable's cdf, given any others
    # If not: whether some orders have such cdfs, and weighted draws can condition on the rest.
    conditions_by_weights: bool = False

    # What identifies a member.
    is_set_by_kendall: bool = False  # K determines the copula, as it does an Archimedean one
    has_telling_moments: bool = True  # K's moments say more than tau does
    is_curve: bool = False  # the parameters shape one curve, and mean nothing one by one
    usual_statistic: str = "kendall-cvm"  # for a test, if the family has what that needs

    # What its work costs.
    is_costly: bool = False  # a fit takes too long to be repeated for every replicate
    suits_tiles: bool = True  # its formulas compile into small programs, which NumPy can call
    gains_from_grid: bool = False  # most of the density's work is on one coordinate at a time
    draws_by_branches: bool = False  # long tiles would only lengthen its sampler's compiling

    # Which stored formats can describe it: 0 all, 1 to 3 only later ones, and None none.
    generation: int | None = 2
