"""Layouts that other tools and their manuals use, with made-up numbers. None may be misread in silence."""

import pytest

import irjax

CHART = "0..1*5 1..2*6 2..3*9 3+*880 0..1*7 1..2*3 2+*790 0..1*2 1+*698"

# Each has its text, its meaning, and the options that it needs. Without those, it must bring a message.
LAYOUTS = {
    "SMRD, modes aligned with tabs": (
        "\tMiles\tMode\t\tEvent\n\t510\tMode1\t\tFailure\n\t620\tCensored\tCensored\n\t790\tMode2\t\tFailure\n",
        "510 620+ 790",
        {},
    ),
    "SMRD, modes alone": ("Kilocycles\tMode\n75\tWearout\n14\tSurge\n90\tSuspended\n", "75 14 90+", {}),
    "SMRD, an accelerated test": (
        "Hours\tEvent\tCount\tCelsius\n400.\tCensored\t20\t15\n120.\tFailed\t1\t45\n150.\tFailed\t1\t65\n",
        "400+*20 120 150",
        {},
    ),
    "SMRD, inspections": (
        "Lower\tUpper\tEvent\tCount\tCelsius\n900\t900\tRight\t30\t140\n300\t600\tInterval\t2\t210\n",
        "900+*30 300..600*2",
        {},
    ),
    "SMRD, truncation": (
        "Lower Upper Event Count Truntime Truncode\n4 5 3 1 2 Left\n7 8 3 2 2 Left\n90 90 0 80 2 Left\n",
        "2>4..5 2>7..8*2 2>90+*80",
        {"failed": 3},
    ),
    "lifelines, a cohort with late entry": (
        "i\tAIDSY\tW\tT\tD\n1\t1981.4\t3.5\t6.5\t0\n2\t1983.25\t1.75\t2.5\t1\n3\t1986.1\t0\t1.25\t1\n",
        "3.5>6.5+ 1.75>2.5 1.25",
        {"failed": 1, "entry": "W"},
    ),
    "lifelines, recurrences": (
        "ID,AGE,TREAT,TIME0,TIME1,CENSOR,EVENT\n1,37,0,0,8,1,1\n1,37,0,8,70,0,2\n2,52,1,0,5,1,1\n",
        "8 8>70+ 5",
        {"time": "TIME1", "status": "CENSOR", "failed": 1, "count": "none", "id": "none"},
    ),
    "lifelines, nondetects": (
        '"","Date.On","Date.Off","Week","NH4.Orig.mg.per.L","NH4.mg.per.L","Censored"\n'
        '"1",2015-02-03,2015-02-10,3,"<0.004",0.004,TRUE\n"2",2015-02-17,2015-02-24,5," 0.03",0.03,FALSE\n',
        "0..0.004 0.03",
        {"time": "NH4.mg.per.L"},
    ),
    "lifelines, dates beside their difference": (
        "Name,start_date,end_date,reason,diff_days,observed\nA,1901-05-01 00:00:00,1901-06-01 00:00:00,Death,31,True\n"
        "B,1950-01-01 00:00:00,1950-01-11 00:00:00,Resignation,10,False\n",
        "31 10+",
        {},
    ),
    "lifelines, a start year beside a duration": (
        "ctryname,cowcode2,regime,start_year,duration,observed\nA,710,Royal,1950,8,1\nB,330,Civil,1971,3,0\n",
        "8 3+",
        {},
    ),
    "lifelines, covariates with gaps": (
        "inst,time,status,age,sex,ph.karno,meal.cal\n4,310,1,70,1,90,1100\n7,25,0,58,2,80,\n2,200,1,61,1,90,900\n",
        "310 25+ 200",
        {},
    ),
    "lifelines, T and E": ("T,E,group\n5,1,a\n12,0,b\n15,1,b\n", "5 12+ 15", {"failed": 1}),
    "lifelines, several flags": (
        "week,arrest,fin,age\n21,1,0,26\n50,0,1,18\n16,1,0,24\n",
        "21 50+ 16",
        {"time": "week", "status": "arrest", "failed": 1, "entry": "none"},
    ),
    "lifelines, times at risk": (
        "start,stop,event,age,year,surgery,id\n0,40,1,-7.1,0.12,0,1\n0,2,0,3.8,0.25,0,2\n2,19,1,3.8,0.25,0,2\n",
        "40 19",
        {"entry": "start", "id": "id"},
    ),
    "lifelines, no header": ("2 5 1\n2 8 0\n1 3 1\n1 9 1\n", "5 8+ 3 9", {"status": "3", "failed": 1, "count": "none"}),
    "flexsurv, a printed data frame": (
        "  censrec rectime group   recyrs\n1       0    1000  Good 2.739726\n2       1     730  Poor 2.000000\n",
        "1000+ 730",
        {"time": "rectime", "failed": 1},
    ),
    "weibulltools, a mode and a status": (
        "distance,failure_mode,status\n510,mode_1,1\n620,censored,0\n790,mode_2,1\n",
        "510 620+ 790",
        {},
    ),
    "ReLife, late entry and covariates": (
        "time,event,entry,pHCl,pH2SO4,HNO3\n60.00,0.00,35.00,0.41,1.52,0.2\n28.00,1.00,0.00,0.7,1.61,0.33\n",
        "35>60+ 28",
        {},
    ),
    "ReLife, truncated intervals": ("L,U,T\n12,15.0,3\n21,inf,5\n4,4,0\n", "3>12..15 5>21+ 4", {"entry": "T"}),
    "reliability, XCN": ("event time,censor code,number of events\n5,F,1\n8,C,4\n", "5 8+*4", {}),
    "reliability, FNRN": (
        "failures,number of failures,right censored,number of right censored\n5,1,9,4\n7,2,12,3\n8,1,,\n",
        "5 7*2 8 9+*4 12+*3",
        {},
    ),
    "SAS style, a censored flag": (
        "unit_id hours_to_failure censored production_lot\nQ1 510 0 LOT_X\nQ2 620 1 LOT_X\nQ3 790 0 LOT_Y\n",
        "510 620+ 790",
        {},
    ),
    "SAS, inspections with a running total": (
        "Start End Cracked Cumulative\n0 5.5 4 4\n5.5 12 9 13\n12 Survived 40 53\n",
        "0..5.5*4 5.5..12*9 12+*40",
        {"count": "Cracked"},
    ),
    "Minitab, F and C": ("Months,Censor\n40,F\n43,F\n61,C\n", "40 43 61+", {}),
    "Minitab, arbitrary censoring": (
        "Start\tEnd\tFrequency\n*\t70\t3\n90\t90\t2\n95\t*\t60\n",
        "0..70*3 90*2 95+*60",
        {},
    ),
    "Minitab, shipments in a column": (
        "Year Shipped,Quantity Shipped,Returned 2021,Returned 2022,Returned 2023\n"
        "2020,900,5,6,9\n2021,800,,7,3\n2022,700,,,2\n",
        CHART,
        {},
    ),
    "Minitab, shipments in a row": (
        "Shipped 2020,Shipped 2021,Shipped 2022\n900,800,700\n5,7,2\n6,3,\n9,,\n",
        CHART,
        {},
    ),
    "Minitab, shipments in a row, with labels": (
        ",January,February,March\nReturn period:,900,800,700\n"
        "1 month later,5,7,2\n2 months later,6,3,\n3 months later,9,,\n",
        CHART,
        {},
    ),
    "Weibull++, a Nevada chart": (
        "Month\tShipments\tReturns\t\t\n\t\tMay\tJune\tJuly\nApril\t900\t5\t6\t9\nMay\t800\t–\t7\t3\nJune\t700\t–\t–\t2\n",
        CHART,
        {},
    ),
}


@pytest.mark.parametrize(("text", "meaning", "options"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_layout_is_read_rightly_or_brings_a_message(quietly, text, meaning, options):
    assert quietly(text, **options) == meaning
    if options:
        with pytest.raises((irjax.InputError, irjax.IrjaxWarning), match="|".join(f"--{name}" for name in options)):
            quietly(text)
