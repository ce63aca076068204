"""The headers that plants, logs and plans are known by.

They come from reliability engineering, from maintenance systems' exports, and from the arguments
of lifelines, surpyval and R's survival.
"""

from bimaint.readers.tables.headers import Vocabulary

OTHER_MEANINGS = {
    # A storey is a small whole number or a word.
    "floor": r"-?[0-4]?\d(\.0)?|[^%.,]*[a-df-z][^%.,]*\.?|e|\d\. ?[a-z]+",
    # The names of people.
    "leader": r"(?!(yes|no|true|false|ja|nein|oui|non|leader|follower)\.?$)[^\W\d][\w.]\D*",
    "installed": r"\D+",
    # The states of the USA, Canada and Australia. OK is left out, since it is a status too.
    "state": "a[bklrz]|bc|c[aot]|d[ce]|fl|ga|hi|i[adln]|k[sy]|la|m[abdeinost]|n[bcdehjlmstvy]|"
    "o[hnr]|p[aer]|qc|ri|s[acdk]|t[nx]|ut|v[at]|w[aivy]|act|nsw|qld|tas|vic|"
    "(new|north|south|west|western|rhode) [a-z ]+|alabama|alaska|arizona|arkansas|california|"
    "colorado|connecticut|delaware|florida|georgia|hawaii|idaho|illinois|indiana|iowa|kansas|"
    "kentucky|louisiana|maine|maryland|massachusetts|michigan|minnesota|mississippi|missouri|"
    "montana|nebraska|nevada|ohio|oklahoma|oregon|pennsylvania|tennessee|texas|utah|vermont|"
    "virginia|washington|wisconsin|wyoming|queensland|tasmania|victoria",
    # Work orders that are all finished.
    "status": "closed?|clsd|comp|teco",
    **dict.fromkeys(
        ("unit", "units"),
        r"(h|hr|hour|d|day|min|minute|sec|second|wk|week|month|yr|year|cycle|mile|pc|unit)s?|"
        r"km|mi|each|ea|%|[$€£¥₹]|usd|eur|gbp|inr|chf|jpy|cny",
    ),
}
"""Headers that have a second meaning, each with the values that show it if all of them match."""

PLANT = Vocabulary(
    {
        "subsystem": "subsystems, subsystem name | name, subsystem id, subsystem no,"
        "subsystem number, i, id, stage | equipment, equipment name, equipment group,"
        "asset, system",
        "component": "component name | component id, part",
        "action": "action name, maintenance action | actions",
        "n": "ni, components, number of components, no of components, num components,"
        "n components, component count, total components | units | installed, number installed,"
        "units installed, components installed, installed units, installed components,"
        "qty installed, quantity installed, number of units, no of units, total units,"
        "components total, quantity, qty",
        "r": "ri, reliability, component reliability, mission reliability | | unit reliability,"
        "survival probability",
        "a": "ai, failed components, number failed, num failed, n failed, components failed,"
        "number of failed components, no of failed components, failed count | failures |"
        "failed units, units failed, qty failed, down, units down, broken, defective,"
        "out of service, not working",
        "failed": "",
        "c": "ci, cost, costs, repair cost, cost per repair, unit cost, maintenance cost",
        "t": "ti, time, repair time, time per repair, time to repair, maintenance time"
        "| duration, hours | mttr, mean time to repair, repair duration, repair hours",
        "k": "ki, required components, components required, components needed | | required,"
        "needed, number required, no required, units required, required units, units needed,"
        "number needed, qty required, required qty, min required, minimum required, min working,"
        "minimum working, min operating, minimum operating, min running, min units,"
        "minimum units, min components, components min, must work, required working, k of n,"
        "k out of n, koon, moon, voting, vote, quorum",
        "fee": "repair fee, fee per repair | fees",
        "crew": "crews, crew name | team",
        "floor": "reliability floor, minimum reliability, min reliability | |"
        "required reliability, reliability required, reliability min",
        "leader": "is leader",
        "working": "is working, works",
        "status": "state | condition",
        "age": "effective age | | current age, virtual age, operating hours, running hours",
        "family": "distribution, lifetime distribution | | life distribution, dist",
        "scale": "| | eta, η, characteristic life, scale parameter, weibull scale, weibull eta,"
        "scale eta, scale η",
        "shape": "| | beta, β, shape parameter, shape factor, weibull shape, weibull beta,"
        "weibull slope, shape beta, shape β, sigma, σ, sdlog, rho, ρ",
        "theta": "θ",
        "age_factor": "| | age kept, age retained",
        "hazard_factor": "| | hazard multiplier, hazard adjustment factor, hazard ratio",
        "action_time": "",
        "action_cost": "",
        "action_fee": "",
    },
    "subsystem, n, r, a, c, t (or components, reliability, failed, cost, time)",
    texts="subsystem component action failed crew leader working status family",
    of_plant=True,
)

LOG = Vocabulary(
    {
        "subsystem": "subsystem name | subsystem id",
        "time": "times, failure time, time to failure, lifetime, life, ttf, operating time,"
        "running time | t, hours, operating hours, running hours, cycles, duration | x, durations,"
        "age at failure, failure age, age at removal, age at exit, exit age, exit,"
        "hours to failure, hours at failure, cycles to failure, days to failure, run hours,"
        "working hours, failure times, kilohours, kilocycles, megacycles, minutes, seconds, cycle,"
        "run time, service hours, hours in service, days in service, time in service, hrs, days,"
        "week, weeks, months, years, mileage, miles, km, kilometers, kilometres, distance,"
        "time to event, event time, survival time, futime, tbf, time in cycles, odometer,"
        "hour meter, meter, meter reading, odometer reading, cumulative hours, cumulative time,"
        "clock, time between failures, time to f or s, state end time, stop, tstop",
        "age": "",
        "failed": "status, is failed, failure | event, state, observed, outcome | e, delta,"
        "event observed, event type, fustat, died, dead, death, fail, has failed, f or s, f s,"
        "state f or s, censoring code, failure flag, failure indicator, uncensored, breakdown",
        "censored": "suspended, is censored, is suspended, right censored,"
        "suspension | |still running, still working, still in service, in service, running,"
        "working, alive, survived",
        "reason": "| | removal reason, reason for removal, replacement reason, removal cause,"
        "reason removed, work type, maintenance type, order type, work order type",
        "mode": "| | failure mode, failure cause, cause of failure, cause, root cause,failure type",
        "count": "counts, quantity, qty, frequency, number of units | n, units | freq, weights,"
        "no of units, number in state, number in group, number of items, num units,"
        "number of events, n units",
        "failures": "| | number failed, no failed, n failed, number of failures, no of failures,"
        "n event, events, deaths, failed units, units failed, qty failed, quantity failed",
        "suspensions": "| | number suspended, no suspended, number censored, n censor, n censored,"
        "number of suspensions, no of suspensions, suspended units, units suspended, survivors,"
        "qty suspended, quantity suspended, suspension time, suspension times, censored time,"
        "censored times, right censored times, suspension hours, suspension age",
        "lower": "lower bound, lower time | from, left | xl, l, last inspected, last inspection,"
        "lower limit, interval start, start of interval",
        "upper": "upper bound, upper time | to, right | xr, u, r, time2, upper limit,"
        "interval end, end of interval",
        "entry": "| | entry time, entry age, age at entry, time at entry, hours at entry,"
        "entry hours, late entry, delayed entry, left truncation, left truncated, truncation,"
        "truncation time, truncation age, tl, enter, tstart, age at start, start age,"
        "starting age, initial age, age at log start, age at start of observation, entry date,"
        "observed from, observed since",
        "installed": "| | install date, installation date, date installed, installed on,"
        "installed date, date of installation, installation, install, in service date,"
        "in service since, commissioned, commissioning date, date commissioned, fitted,"
        "date fitted, start date, start up date, date in, start, start time, start times,"
        "actual start",
        "failed_on": "| | failure date, date failed, failed date, date of failure, fail date,"
        "failed at, breakdown date, malfunction start, malfunction start date, malfunct start,"
        "outage start, downtime start, breakdown start, failure start, down since, down at,"
        "date down, time down, went down, down, stopped, stopped at, time off",
        "restored": "| | restored at, restored on, date restored, malfunction end, malfunct end,"
        "malfunction end date, outage end, downtime end, breakdown end, failure end, up at,"
        "back in service, return to service, returned to service, date up, time up, back up, up,"
        "restart, restarted, restarted at, time on, repair completed, repair end, repaired",
        "removed": "| | removal date, date removed, removed on, removed date, date of removal,"
        "removal, replaced, replacement date, date replaced, end date, end, end time, end times,"
        "out of service, date out, stop date, event date, date, timestamp, datetime, finish,"
        "finish date, actual finish",
        "asset": "| | asset id, asset no, asset number, asset tag, asset name, tag, tag no,"
        "equipment, equipment id, equipment no, equipment number, unit, unit id, unit no, machine,"
        "machine id, machine no, machine number, asset num, equipment tag, serial, serial no,"
        "serial number, functional location, position, vin, registration",
    },
    "time, failed, count; or lower, upper, count; or dates under installed, failed, removed",
    texts="subsystem failed censored reason mode entry installed failed_on removed restored asset",
)

REPAIRS = Vocabulary(
    {
        "subsystem": "subsystem name | name, i",
        "repairs": "number of repairs | d, di",
        "actions": "",
    },
    "subsystem, repairs",
)

NO_PLANT = Vocabulary({}, "the names of the model's sets and params")
