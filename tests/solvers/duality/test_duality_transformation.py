import io
import math
import pickle

import pyomo.environ as pyo
import pytest
from application_models import path_interdiction, storage_trader
from lp_followers import as_model, choices, random_instance, value_at

from bimaint import Follower, InputError, ModelError, certify


def duality():
    return pyo.TransformationFactory("bimaint.duality")


def printout(model):
    model.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


def optimum(model, solver="highs", options=None):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model, options=options or {}))
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def copy_values(source, target):
    for variable in target.component_data_objects(pyo.Var):
        variable.set_value(source.find_component(variable).value, skip_validation=True)


@pytest.mark.parametrize(("application", "size"), [(path_interdiction, 3), (storage_trader, 6)])
def test_any_milp_solver_finds_a_bilevel_optimum_in_the_transformed_model(application, size):
    original = application.build(size, 0)
    before, single = printout(original), duality().create_using(original)
    assert printout(original) == before
    expected = optimum(application.hand_model(size, 0))
    assert optimum(single) == pytest.approx(expected)
    copy_values(single, original)
    for variable in original.component_data_objects(pyo.Var):
        variable.value = round(variable.value) if variable.is_integer() else variable.value
    assert certify(original).holds
    assert pyo.value(original.goal) == pytest.approx(expected)


def test_the_dual_alone_may_stand_for_a_zero_sum_follower():
    single = duality().create_using(path_interdiction.build(3, 0), keep_replies=False)
    assert not single.duality.strong_duality and not single.duality.complementarity
    assert optimum(single) == pytest.approx(optimum(path_interdiction.hand_model(3, 0)))


def test_random_instances_keep_their_value():
    """SCIP's presolving loses the optimum of one of the bilinear ones."""
    compared, plain = 0, {"presolving/maxrounds": 0}
    for p in map(random_instance, range(100, 115)):
        p.priced = False
        if math.isfinite(expected := min(value_at(p, x) for x in choices(p))):
            single, compared = duality().create_using(as_model(p)), compared + 1
            assert optimum(single, "scip_direct", plain) == pytest.approx(expected, abs=1e-4)
    assert compared >= 10


def workshop():
    """With 10 hours the follower makes 4 tables, all it can sell, and 2 chairs."""
    m = pyo.ConcreteModel()
    m.hours = pyo.Var(bounds=(9, 10))
    m.shop = f = Follower()
    f.tables, f.chairs = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 1e20))
    f.time = pyo.Constraint(expr=m.hours >= 2 * f.tables + f.chairs)
    f.goal = pyo.Objective(expr=7e4 * f.tables + 2e4 * f.chairs, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=f.chairs, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_duals_are_looked_up_in_the_modellers_units(copy):
    m = copy(duality().create_using(workshop()))
    assert optimum(m) == pytest.approx(2)
    duals = [duality().get_dual(m, part) for part in (m.shop.time, m.shop.tables, m.shop.chairs)]
    assert list(map(pyo.value, duals)) == pytest.approx([2e4, 3e4, 0])
    with pytest.raises(ModelError, match="hours has no dual"):
        duality().get_dual(m, m.hours)


def test_it_can_be_written_to_a_file_and_solved_from_there(tmp_path):
    import highspy

    m = duality().create_using(storage_trader.build(6, 1))
    m.write(str(tmp_path / "single.lp"), io_options={"symbolic_solver_labels": True})
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "single.lp"))
    highs.run()
    expected = optimum(storage_trader.hand_model(6, 1))
    assert highs.getObjectiveValue() == pytest.approx(expected, rel=1e-4)


def test_a_refusal_names_the_cause_and_leaves_the_model_untouched():
    m = workshop()
    m.shop.round = pyo.Constraint(expr=m.shop.chairs**2 <= 9)
    before = printout(m)
    with pytest.raises(ModelError, match=r"shop\.round is not linear"):
        duality().apply_to(m)
    with pytest.raises(InputError, match="not big_m"):
        duality().apply_to(m, big_m=10)
    with pytest.raises(InputError, match="True or False"):
        duality().apply_to(m, keep_replies="no")
    assert printout(m) == before
    m.shop.round.deactivate()
    m.shop.chairs.domain = pyo.Integers
    with pytest.raises(ModelError, match="chairs is an integer"):
        duality().apply_to(m)
