"""Each rule of the gauge reader decides its own example, which no earlier rule does."""

import pytest

from estimators import InputError
from synthrain.files.gauges import GaugeOptions, rain_column, rain_units, rows, time_columns
from synthrain.files.gauges.sheets import read_text_table

NOW = "2024-06-13 09:00"


def first_to_answer(rules, *given):
    return next((rule.__name__, answer) for rule in rules if (answer := rule(*given)))


def table_of(text):
    return read_text_table(text, "g.csv")


TIMES = {
    "months": ("year,month,rain\n2024,6,1", "year month"),
    "end_or_start": (f"valid_from,valid_to,rain\n{NOW},{NOW},1", "valid_to"),
    "time_with_dates": (f"date,time,rain\n2024-06-13,{NOW},1", "time"),
    "named_date": ("date,hour,minute,rain\n2024-06-13,9,30,1", "date hour minute"),
    "year_month_day": ("yyyy,mm,dd,time,rain\n2024,6,13,09:00,1", "yyyy mm dd time"),
    "unnamed_date": (f"station,valid,rain\nA,{NOW},1", "valid"),
    "year_and_day_of_year": ("year,day,hhmm,rain\n2024,165,900,1", "year day hhmm"),
}
RAIN = {
    "layout_option": (f"time,rain,A\n{NOW},1,2", {"layout": "wide"}, "wide"),
    "variable_option": (f"time,rain,A\n{NOW},1,2", {"variable": "a"}, "A"),
    "titles_of_stations": (f"time,Alder,Rain\n{NOW},1,2", {}, "wide"),
    "named_rain": (f"RH = rain in 0.1 mm\ntime,T,RH\n{NOW},1,2", {}, "RH"),
    "title_mentions_rain": (f"id,time,rain_bucket2,rain_flag\nA,{NOW},1,2", {}, "rain_bucket2"),
    "named_value": (f"id,time,value,n7\nA,{NOW},1,2", {}, "value"),
    "unit_of_depth": (f"id,time,catch (mm),rim (m)\nA,{NOW},1,2", {}, "catch (mm)"),
    "unknown_titles": (f"time,Birch,Cedar\n{NOW},1,2", {}, "wide"),
}
# The rain is the last column.
UNITS = {
    "in_title": ("Units: cm\nid,rain (0.1 mm)\nA,1", "0.1 mm"),
    "in_legend": ("RH = hourly precipitation in 0.1 mm\nid,RH\nA,1", "0.1 mm"),
    "in_title_lines": ("Rainfall in inches\nsnow = value in cm\nid,snow,rain\nA,0,1", "in"),
    "of_service": ("MESS_DATUM,RSK\n20240613,1", "mm"),
    "service_has_several": ("STATION,PRCP\nA,1", "NOAA publishes"),
    "named_rate": ("id,rain_rate\nA,1", "is a rate"),
    "other_units_mentioned": ("rain = to the nearest hundredth\nid,rain\nA,1", "other units"),
    "unknown_unit": ("id,rain (tips)\nA,1", "'tips' is not"),
}
ROWS = {
    "routine_reports": (f"DATE,REPORT_TYPE,HourlyPrecipitation\n{NOW},FM-16,1\n{NOW},FM-15,2", ["2"]),
    "element_of_service": ("ID,M_FLAG,ELEMENT,DATA_VALUE\nA,,TMAX,1\nA,,PRCP,2\nA,,MDPR,3", ["2"]),
    "one_quantity": ("id,parameter,value\nA,temp,1\nA,rain,2", None),
    "logger_events": (f"time,Host Connected,rain\n{NOW},,2\n{NOW},Logged,", ["2"]),
}


@pytest.mark.parametrize("name", [rule.__name__ for rule in time_columns.RULES])
def test_rules_for_the_time(name):
    text, titles = TIMES[name]
    rule, columns = first_to_answer(time_columns.RULES, table_of(text))
    assert (rule, [column.title for column in columns]) == (name, titles.split())


@pytest.mark.parametrize("name", [rule.__name__ for rule in rain_column.RULES])
def test_rules_for_the_rain(name):
    text, options, title = RAIN[name]
    columns = rain_column.Candidates(table_of(text), GaugeOptions(**options), ["Alder"])
    rule, answer = first_to_answer(rain_column.RULES, columns)
    assert (rule, answer if answer == "wide" else answer.title) == (name, title)


@pytest.mark.parametrize("name", [rule.__name__ for rule in rain_units.SOURCES + rain_units.DOUBTS])
def test_rules_for_the_units(name):
    table = table_of(UNITS[name][0])
    rule, answer = first_to_answer(rain_units.SOURCES + rain_units.DOUBTS, table, table.columns[-1])
    assert rule == name and UNITS[name][1] in str(answer)


@pytest.mark.parametrize("rule", rows.RULES)
def test_rules_for_the_rows(rule):
    text, kept = ROWS[rule.__name__]
    table = table_of(text)
    if kept is None:
        with pytest.raises(InputError, match="--where parameter="):
            rule(table, table.columns[-1], GaugeOptions())
    else:
        rule(table, table.columns[-1], GaugeOptions())
        assert table.columns[-1].words == kept
