"""Workspaces whose rates are graduated, for simulations that draw the parameters."""

DRAWN = {
    "kind": "simulation",
    "policies": 200,
    "scenarios": 200,
    "seed": 1,
    "entry_ages": [50],
    "parameter_risk": True,
}
_ONSETS = "age,exposure,events\n50,1500,120\n54,1500,160\n58,1200,150\n62,900,140\n"
_RECOVERIES = (
    "onset age,duration (years),exposure,events\n"
    "50-64,0 to 0.5,100,210\n50-64,0.5 to 1,40,70\n50-64,1 to 2,30,35\n50-64,2 to 15,8,2\n"
)


def graduate(folder, name, experience, formula, parameters, start=0):
    """Write a table of experience, and a study of that name to fit it."""
    unset = dict.fromkeys(["basis", "product", "interest", "entry_ages"])
    keys = {"formula": formula, "start": dict.fromkeys(parameters, start)}
    folder.write(f"tables/{name}.csv", experience)
    return folder.study(name, kind="graduation", experience=f"tables/{name}.csv", **keys, **unset)


def with_two_fits(folder):
    """Inception is graduated by age, and recovery by duration."""
    graduate(folder, "onset", _ONSETS, "exp(a + b * (age - 55))", "ab")
    graduate(folder, "recovery", _RECOVERIES, "exp(c + d * duration)", "cd")
    rates = {"healthy->sick": {"graduation": "onset"}, "sick->healthy": {"graduation": "recovery"}}
    return folder.basis(rates | {"healthy->dead": 0.01}).product(deferred_weeks=13, end_age=58)
