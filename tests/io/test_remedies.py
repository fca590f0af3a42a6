"""Every message of the reader that names an option is provoked here, and its remedies are followed."""

import ast
import datetime
import re
import shlex
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import irjax
from irjax._cli.parser import build_parser
from irjax._cli.shared import _read, read_fleet

LOG = "fitted,failed|2021-01-01,2021-01-11|2021-01-01,"
DATES = "fitted,failed|2021-01-01,2021-01-11|2021-01-01,2021-01-21"
CHART = "Month,Sold,Feb,Mar|Jan,50,1,2|Feb,40,,3"
RETURNS = "0..1 1..2*2 2+*47 0..1*3 1+*37"
LISTED = "ship month,shipped,return month,returns|2022-01,50,2022-02,1|2022-01,50,2022-03,2|2022-02,40,2022-03,3"
BY_LOT = "lot," + LISTED.replace("|", "|A,") + "|B,2022-01,50,2022-02,1"
MODES = "hours,failure mode,kv|5,Seal,1|7,Leak,2|9,,1"
CLAIMS = "hours,cause,limit|5,Seal,8|7,Leak,9"
REPAIRS = "engine,age,status|a,5,1|a,8,1|a,9,0|b,4,0"
DATED_REPAIRS = "pump,date,failed|a,2021-01-01,0|a,2021-01-11,1|a,2021-01-21,1|b,2021-01-01,0"
TOTALS = "site,drive days,failures|a,900,3|b,500,0|c,800,4"

# Each case is a file with | between its lines, the options that provoke the message, and its remedies. A remedy is
# the options to give instead, or a corrected file with its options, and leads to the reading beside it.
CASES = [
    # Numbers and dates
    ("time|1,150|2,300", "", {"--decimal ,": "1.15 2.3", "--decimal .": "1150 2300"}),
    ("time;n|1.150;2|2.300;1", "", {"--decimal ,": "1150*2 2300", "--decimal .": "1.15*2 2.3"}),
    ("12,5|7,25", "", {"--decimal ,": "12.5 7.25"}),
    ("fitted,failed|01/02/21,01/03/21", "", {"--dates dmy": "28", "--dates mdy": "1"}),
    ("fitted,failed|21-02-01,21-02-05", "", {"--dates ymd": "4"}),
    ("half-converted.xlsx", "", {"--dates dmy": "47 5"}),
    ("two-sheets.xlsx", "", {"--sheet Second": "7"}),
    ("time|5", "--sheet First", {"": "5"}),
    ("time|5", "--dates dmy", {"": "5"}),
    ("time|5", "--as-of 2021-01-01", {"": "5"}),
    ("time|5", "--time time --unit days", {"--time time": "5"}),
    ("a,b|2021-01-01,2021-01-11", "", {"--start a --end b": "10"}),
    ("a,b,c|2021-01-01,2021-01-11,2021-01-31", "", {"--start a --end c": "30"}),
    ("unit,year|A,1998|B,2003", "", {"--time year": "1998 2003"}),
    ("a,b|1961,1998|1975,1980", "", {"--start a --end b": "37 5"}),
    ("start,end|1961,1998|1975,1980", "", {"--start start --end end": "37 5", "--entry none": "1961..1998 1975..1980"}),
    ("unit,vuosi|A,1998|B,2003|C,2011", "", {"--time vuosi": "1998 2003 2011"}),
    ("fitted,failed,days|2021-01-01,2021-01-11,50", "", {"--start fitted --end failed": "10", "--time days": "50"}),
    (LOG, "", {"--as-of 2021-01-31": "10 30+"}),
    (LOG, "--as-of 2020-01-01", {"--as-of 2021-01-31": "10 30+"}),
    (LOG, "--as-of 2021-01-05", {"--as-of 2021-01-31 --cut-off 2021-01-05": "4+ 4+"}),
    (LOG, "--as-of 2021-01-31 --cut-off 2022-01-01", {"--as-of 2021-01-31 --cut-off 2021-01-21": "10 20+"}),
    (DATES, "--cut-off 2020-01-01", {"--cut-off 2021-01-16": "10 15+"}),
    (DATES, "--cut-off soon", {"--cut-off 2021-01-16": "10 15+"}),
    (DATES, "--start failed --end fitted", {"--start fitted --end failed": "10 20"}),
    (DATES, "--time failed", {"--start fitted --end failed": "10 20"}),
    (DATES, "--recorded-until 2021-01-15", {(DATES.rpartition("|")[0], "--recorded-until 2021-01-15"): "10"}),
    (DATES, "--forecast 5 --running fleet.csv", {"--forecast 5 --running fleet.csv --unit hours": "240 480"}),
    ("built,failed year|1990,1995", "--start 1 --end 2 --unit days", {"--start 1 --end 2": "5"}),
    ("built,fitted,failed|1990,2021-01-01,2021-01-11", "--start built", {"--start fitted --end failed": "10"}),
    ("a,fitted,failed|2020-12-31,2021-01-01,2021-01-11", "", {"--start a": "11", "--start fitted": "10"}),
    (
        "fitted,failed,last seen|2021-01-01,2021-01-11,2021-01-21",
        "",
        {"--end 'last seen' --entry none": "20", "--end failed --as-of 'last seen'": "10"},
    ),
    ("fitted,out,status|2021-01-01,,F|2021-01-01,2021-02-01,F", "--as-of 2022-01-01", {(DATES, ""): "10 20"}),
    ("days,seen from|10,2021-01-05", "--entry 2", {("days,seen from|10,4", "--entry 2"): "4>10"}),
    (DATES, "--recorded-until 2021", {"--recorded-until 2021-12-31": "10 20", "--recorded-until 2021.0": "10 20"}),
    # The time
    ("age in,age out,died|60,72,1|65,80,0", "", {"--entry 'age in' --time 'age out'": "60>72 65>80+"}),
    ("unit,hours|A,10|B,25|C,30|,65", "", {"--time hours": "10 25 30 65", ("unit,hours|A,10|B,25", ""): "10 25"}),
    ("a,b|5,8|7,9", "", {"--time a --recorded-until none": "5 7", "--lower a --upper b": "5..8 7..9"}),
    ("5.5 8.5|7.5 9.5", "", {"--time all": "5.5 8.5 7.5 9.5"}),
    ("lower,low,upper|1,2,5|3,4,6", "", {"--lower low --upper upper --count none --entry none": "2..5 4..6"}),
    ("ID,status|5,F|7,S", "", {"--time ID": "5 7+"}),
    ("t,status|1,1|2,1|3,0|4,1|5,0", "", {"--time t": "1 2 3+ 4 5+"}),
    ("age,futime,death|70,20,1|60,40,0", "", {"--time futime": "20 40+", "--time age --entry none": "70 60+"}),
    (
        "val,Laufzeit|3,12 h|4,15 h",
        "",
        {("val,Laufzeit|3,12|4,15", "--time Laufzeit --count none --entry none"): "12 15"},
    ),
    ("time,time unit|710,hours|42,days", "", {"--by 'time unit'": "710 42", "--time time": "710 42"}),
    ("lower,upper|5,8|7,9999", "", {"--lower lower --upper upper": "5..8 7..9999"}),
    ("time|5|9999", "", {"--time time": "5 9999", ("time|5|8+", ""): "5 8+"}),
    ("100C,125C|9,4|7,3", "", {"--wide T": "9 7 4 3"}),
    ("100C,125C|9,4|7,3", "--wide T", {"--wide T --by T": "9 7 4 3", "--wide T --covariate T:linear": "9 7 4 3"}),
    ("100C,status|9,F|7,S", "--wide T --by T", {("100C,125C|9,4|7+,3", "--wide T --by T"): "9 7+ 4 3"}),
    ("100C,count|9,3|7,5", "--wide T --by T", {("100C,125C|9,3|7,5", "--wide T --by T"): "9 7 3 5"}),
    ("ID,Price|9,3|7,5", "--wide T --by T", {("ID,85C|9,3|7,5", "--wide T --by T"): "3 5"}),
    ("1,2,3,4,5|9,7,8,3,4", "", {"--wide T": "9 7 8 3 4", "--time all": "1 2 3 4 5 9 7 8 3 4"}),
    # Totals of exposure, and truncation
    (TOTALS, "", {"--exposure 'drive days' --count failures": "300*3 500+ 200*4"}),
    ("hours,failures|5,3|7,4", "", {"--time hours --count failures": "5*3 7*4"}),
    (
        TOTALS,
        "--time 2",
        {"--exposure 2 --count failures": "300*3 500+ 200*4", "--time 2 --exposure none": "900*3 800*4"},
    ),
    ("days,k|900,3|800,4", "--exposure days", {"--exposure days --count k": "300*3 200*4"}),
    (TOTALS, "--exposure 2 --suspensions fleet.csv", {"--exposure 2": "300*3 500+ 200*4"}),
    (TOTALS, "--exposure 2 --warranty 5", {"--exposure 2": "300*3 500+ 200*4"}),
    (
        "Hours,TrunTime|67,300|290,450",
        "--time Hours",
        {"--recorded-until TrunTime": "67 290", "--time Hours --recorded-until none": "67 290"},
    ),
    (
        "Hours,Truncation type,Price|67,Right,300|290,Right,450",
        "",
        {"--recorded-until Price": "67 290", "--recorded-until none": "67 290"},
    ),
    (CLAIMS, "--modes cause --recorded-until limit", {"--recorded-until limit": "5 7"}),
    (CLAIMS, "--failed Seal --recorded-until limit", {"--recorded-until limit": "5 7"}),
    # Entry, and rows with two times
    ("Hours,Status,Alku|20,F,7.5|40,S,0", "", {"--entry Alku": "7.5>20 40+", "--entry none": "20 40+"}),
    ("entry,time|0,5|1,6|2,8|0,4|9,7", "", {"--entry none": "5 6 8 4 7"}),
    (
        "start,stop,event|0,50,1|10,16,1",
        "",
        {"--entry start": "50 10>16", "--entry none": "0..50 10..16", "--start start --end stop": "50 6"},
    ),
    (
        "start,stop,event|2,5,1|3,9,0",
        "",
        {
            "--entry start": "2>5 3>9+",
            "--start start --end stop": "3 6+",
            "--lower start --upper stop --status event": "2..5 9+",
        },
    ),
    *(
        (
            "start,stop,event|4,4,1|5,7,0|9,inf,0",
            given,
            {
                "--lower start --upper stop --status none": "4 5..7 9+",
                "--lower start --upper stop --status event": "4 7+ 9+",
            },
        )
        for given in ("", "--entry none", "--lower start --upper stop")
    ),
    ("time,b,status|5,8,Interval|7,7,Exact", "--time time", {"--lower time --upper b": "5..8 7"}),
    # The status
    ("time,cens|5,0|9,1", "", {"--failed 1": "5+ 9", "--failed 0": "5 9+", "--status none": "5 9"}),
    ("time,cens|5,0|9,0", "", {"--codes=0=right": "5+ 9+"}),
    ("time,status|5,0|7,1|9,2", "", {"--codes 0=right,1=failed,2=left": "5+ 7 0..9"}),
    ("time,status|5,0|7,1|9,2", "--failed 1", {"--codes 0=right,1=failed,2=left": "5+ 7 0..9"}),
    ("time,status|5,0|7,1", "--codes 1=failed", {"--codes 1=failed,0=right": "5+ 7"}),
    ("time,status|5,0|7,1", "--codes 1=right,0=right --failed 1", {"--codes 1=right,0=right": "5+ 7+"}),
    ("time,status|5,0|7,1", "--failed F", {"--failed 1": "5+ 7"}),
    ("time,status|5,kaputt|7,heil", "", {"--failed kaputt": "5 7+"}),
    ("time,status|5,|7,", "", {"--status status": "5+ 7+", "--status none": "5 7"}),
    ("time,status|5,1|9,", "", {"--failed 1": "5 9+", "--failed ''": "5+ 9"}),
    ("time,status|5,Failed|7,|9,Removed", "", {"--codes blank=right,failed=failed,removed=removed": "5 7+ 9+"}),
    ("Hours,Notes|20,|40,still running", "", {"--failed ''": "20 40+"}),
    ("Hours,Vapaa|20,|40,intact", "", {"--status Vapaa --failed ''": "20 40+", "--status none": "20 40"}),
    ("Hours,Failure mode|20,|40,", "", {"--status 'Failure mode'": "20+ 40+", "--status none": "20 40"}),
    ("Hours,Zustand|20,defekt|40,heil|50,defekt", "", {"--status Zustand --failed defekt": "20 40+ 50"}),
    (
        "Hours,Art|20,0|40,3|50,4|60,3",
        "--count none --entry none",
        {"--count none --entry none --status Art --codes 0=right,3=failed,4=left": "20+ 40 0..50 60"},
    ),
    ("time,failed,censored,state|5,1,0,F|7,0,1,S", "", {"--status failed": "5 7+", "--status none": "5 7"}),
    ("time|5|7", "--failed 1", {("time,k|5,1|7,0", "--status k --failed 1"): "5 7+"}),
    ("time|5|7", "--codes 1=failed", {("time,k|5,1|7,1", "--status k --codes 1=failed"): "5 7"}),
    ("time,shown,censored|5,<5,1|7,7,0|9,>9,1", "--time time", {"--time shown --status none": "0..5 7 9+"}),
    ("coded.sav", "", {"--codes 'censored=right,seal=failed,unknown=failed'": "5 7 9+"}),
    ("open-ended.sav", "", {"--lower lower --upper upper": "5..8 7+"}),
    # Failure modes and removals
    ("km,failure mode|12,Brakes|34,Suspension|90,", "", {"--failed Brakes --failed Suspension": "12 34 90+"}),
    ("Hours,Failure mode|20,Seal|40,Suspnded", "", {"--failed Seal": "20 40+"}),
    (MODES, "--by 2", {"--failed Seal": "5 7+ 9+"}),
    (
        MODES,
        "--covariate kv:linear",
        {"--covariate kv:linear --modes 2": "5 7 9+", "--covariate kv:linear --failed Seal --failed Leak": "5 7 9+"},
    ),
    (MODES, "--codes ...=failed,blank=right --failed Rust --modes 2", {"--failed Seal": "5 7+ 9+"}),
    ("hours,status,a,b|5,1,Seal,Seal|7,0,,", "--failed Seal", {"--failed Seal --status a": "5 7+"}),
    (
        "Hours,Status,Failure mode|100,Removed,Seal|200,Removed,|300,Running,",
        "",
        {"--status 'Failure mode'": "100 200+ 300+", "--status Status": "100+ 200+ 300+"},
    ),
    ("hours,failed,out|5,1,0|7,0,1", "--removed out", {"--removed out=1": "5 7+"}),
    ("hours,failed,out|5,1,0|7,0,1", "--removed out=yes", {"--removed out=1": "5 7+"}),
    ("hours,out|5,3|7,0", "--removed out", {"--survivors out": "5 7 5+*3"}),
    ("hours,a,b|5,3,1|7,0,4", "--survivors a --removed b=1", {"--survivors a --removed b": "5 7 5+*3 5+ 7+*4"}),
    # Counts and summary tables
    ("time,Kpl|200,1|400,30", "", {"--count Kpl": "200 400*30", "--count none": "200 400"}),
    ("time,status,Kpl|200,1,|400,0,30", "", {("time,status,Kpl|200,1,1|400,0,30", "--count Kpl"): "200 400+*30"}),
    ("x,R|0.2,0|0.8,3|1.3,5", "", {"--survivors R": "0.2 0.8 1.3 0.8+*3 1.3+*5"}),
    (
        "Hours,F,S|100,2,0|200,1,4|300,3,2",
        "--count F",
        {"--count F --survivors S": "100*2 200 300*3 200+*4 300+*2", "--count F --survivors none": "100*2 200 300*3"},
    ),
    ("time,cumul|200,2|400,30", "", {"--count none": "200 400"}),
    ("time,number|200,7|400,3", "", {"--count 2": "200*7 400*3", "--count none": "200 400"}),
    ("time,count|200,1.5", "", {"--count none": "200"}),
    ("time,qty|5,1|6,2|7,3|8,4|9,5", "", {"--count none": "5 6 7 8 9", "--count qty": "5 6*2 7*3 8*4 9*5"}),
    ("stress,N|300,1500|280,9100", "", {"--time N": "1500 9100", "--count N": "300*1500 280*9100"}),
    ("time,failed,Kpl|5,1,30|7,0,2", "", {"--inspected Kpl --count failed": "0..5 5+*29 7+*2"}),
    (
        "years,examined,worn|2,30,0|4,44,5",
        "",
        {"--inspected examined --count worn": "0..4*5 2+*30 4+*39", "--inspected none --count none": "2 4"},
    ),
    ("t,d,n|2,3,50|4,5,47", "", {"--at-risk n --count d": "2*3 4*5 4+*42"}),
    (
        "age,pipes,leaks|2,30,0|4,44,1|6,20,2",
        "",
        {"--status none --count leaks --inspected pipes": "0..4 0..6*2 2+*30 4+*43 6+*18"},
    ),
    ("years,examined,worn|2,30,4", "--inspected examined", {"--inspected examined --count worn": "0..2*4 2+*26"}),
    ("time,count,Kpl|5,4,53|12,9,2", "", {"--count count --survivors Kpl": "5*4 12*9 5+*53 12+*2"}),
    (
        "hours,n,failures|250,40,0|500,40,3",
        "",
        {"--inspected n --count failures": "0..500*3 250+*40 500+*37", "--at-risk n --count failures": "500*3 500+*37"},
    ),
    (
        "hours,n,failed|250,40,0|500,40,1",
        "",
        {"--inspected n --count failed": "0..500 250+*40 500+*39", "--status failed --count n": "250+*40 500*40"},
    ),
    (
        "hours,failed,censored|5,1,1|7,0,1",
        "",
        {"--count failed --survivors censored": "5 5+ 7+", "--status failed": "5 7+"},
    ),
    (
        "hours,failed,censored|5,2,8|7,3,7|9,4,6",
        "",
        {"--count failed --survivors censored": "5*2 7*3 9*4 5+*8 7+*7 9+*6"},
    ),
    (
        "hours,failed,survivors|5,2,48|7,4,40",
        "",
        {
            "--count failed --remaining survivors": "5*2 7*4 7+*4 7+*40",
            "--count failed --survivors survivors": "5*2 7*4 5+*48 7+*40",
        },
    ),
    ("hours,at risk,failed|5,50,2|7,45,4", "", {"--count failed --at-risk 'at risk'": "5*2 7*4 5+*3 7+*41"}),
    (
        "hours,at risk,k|5,50,2|7,49,4",
        "--count k --inspected none",
        {("hours,r,k|5,50,2|7,48,4", "--count k --at-risk r"): "5*2 7*4 7+*44"},
    ),
    ("hours,r,k|5,50,2|7,49,4", "--count k --at-risk r", {("hours,entry|5,0|7,6", "--entry entry"): "5 6>7"}),
    (
        "hours,r,k|7,48,4|5,50,2",
        "--count k --at-risk r",
        {("hours,r,k|5,50,2|7,48,4", "--count k --at-risk r"): "5*2 7*4 7+*44"},
    ),
    ("hours,n,a,b|5,7,2,5|7,4,4,0|9,8,5,3", "", {"--count a --survivors b": "5*2 7*4 9*5 5+*5 9+*3"}),
    ("hours,failures,censored,entrants|5,2,3,9|7,4,6,6", "", {("hours,from|5,0|7,6", "--entry from"): "5 6>7"}),
    (
        "period,failures,suspensions|1,3,2|2,5,4",
        "",
        {
            "--time period --count failures --survivors suspensions": "1*3 2*5 1+*2 2+*4",
            "--failures failures --survivors suspensions": "3 5 2+ 4+",
        },
    ),
    (
        "failures,suspensions,s|50,70,F|60,,F",
        "--failures 1 --survivors 2 --status s",
        {"--failures 1 --survivors 2": "50 60 70+"},
    ),
    ("time,a,b|5,3,2", "--survivors a+b", {"--survivors a --count b": "5*2 5+*3"}),
    # Warranty charts
    (
        "Month,Sold,Feb,Mar,Apr,May|Jan,9,4,1,,|Feb,9,,0,7,|Mar,9,,,3,2",
        "",
        {"--warranty 2": None, "--warranty none": None},
    ),
    (
        "Month,Sold,Feb,Mar,Apr,May,Jun|Jan,500,4,6,0,0,0|Feb,500,,5,7,0,0|Mar,500,,,3,8,0|Apr,500,,,,4,5",
        "",
        {"--warranty 2": None, "--warranty none": None},
    ),
    (CHART, "--cut-off soon", {"--cut-off Feb": "0..1 1+*2 1+*47 0+*3 0+*37"}),
    ("Lot,Sold,1,2|A,50,1,2|B,40,3,", "--cut-off 1", {"": RETURNS}),
    (LISTED, "", {"--as-of 2022-03": RETURNS}),
    (LISTED, "--as-of 2022-02", {"--as-of 2022-03": RETURNS}),
    (BY_LOT, "--as-of 2022-03", {"--as-of 2022-03 --by lot": "0..1 1..2*2 2+*47 0..1 2+*49 0..1*3 1+*37"}),
    # Covariates and groups
    ("hours,lot|" + "|".join(f"5,L{lot}" for lot in range(10_001)), "--by lot", {"": None}),
    ("hours,kv|5,1|7,|9,2", "--covariate kv:linear", {"--covariate kv:linear --drop-missing": "5 9"}),
    ("hours,lot|5,A|7,NA|9,B", "--covariate lot:factor", {"--covariate lot:factor --drop-missing": "5 9"}),
    ("hours,lot|5,A|9,B", "--covariate lot:linear", {"--covariate lot:factor": "5 9"}),
    ("hours,T|5,350K|9,400K", "--covariate T:arrhenius", {"--covariate T:arrhenius-kelvin": "5 9"}),
    ("age,Kesto|5,30|9,40", "--covariate age:linear", {"--covariate age:linear --time Kesto": "30 40"}),
    ("hours,weight|5,3|9,4", "--covariate weight:linear", {"--covariate weight:linear --count none": "5 9"}),
    # Histories, record values and ranked sets
    (REPAIRS, "", {"--id engine": None, "--id none": "5 8 9+ 4+"}),
    ("engine,age|a,5|a,8|b,4|b,6", "--id engine", {(REPAIRS, "--id engine"): None}),
    ("engine,age,failures,survivors|a,5,1,2|a,8,1,1", "--id engine", {(REPAIRS, "--id engine"): None}),
    (DATED_REPAIRS, "--id pump --as-of 2021-01-15", {"--id pump --as-of 2021-02-01": None}),
    (REPAIRS, "--id engine --suspensions fleet.csv", {"--id engine": None}),
    (REPAIRS, "--id engine --cut-off 6", {"--id engine": None}),
    (REPAIRS, "--id engine --records upper", {"--id engine": None}),
    ("time,n|5,2|8,3", "--records upper", {"--records upper --count none": None}),
    ("time,r|5,1|8,2", "--rank r", {"--rank r --set-size 2": None}),
    ("time,r|5,1|8,2", "--set-size 2", {"--rank r --set-size 2": None}),
    # Options that are wrong whatever the file holds
    *(
        ("time,status,a,b|5,1,3,8|7,0,4,9", given, {"--count none --entry none": "5 7+"})
        for given in (
            *("--codes 1", "--codes 1=failed,1=right", "--codes 1=gone", "--warranty soon", "--modes a --by b"),
            *("--time time --start a", "--lower a", "--time time --failures a", "--inspected a --at-risk b"),
            *("--time time --count time", "--time time --by time", "--count c", "--covariate c:linear"),
        )
    ),
    ("time,time|5,8|7,9", "--time time", {"--time 2 --entry none": "8 9"}),
]
# The parser of the command line allows only the right values of these, so only Python can give a wrong one.
PYTHON_CASES = [
    ({"decimal": ";"}, {"decimal": ","}),
    ({"dates": "ydm"}, {"dates": "ymd"}),
    ({"unit": "d"}, {"unit": "days"}),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the files that cases name."""
    path = tmp_path_factory.mktemp("files")
    (path / "fleet.csv").write_text("run time\n30:00:00\n")
    workbooks = {
        "half-converted": {
            "Log": [["fitted", "failed"], [datetime.date(2021, 2, 1), "20/03/2021"], ["15/03/2021", "20/03/2021"]]
        },
        "two-sheets": {"First": [["time"], [5]], "Second": [["time"], [7]]},
    }
    for name, sheets in workbooks.items():
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path / f"{name}.xlsx")
    labels = {"cause": {0: "Censored", 1: "Seal", 9: "Unknown"}}
    coded, open_ended = {"hours": [5, 7, 9], "cause": [1, 9, 0]}, {"lower": [5, 7], "upper": [8, -9]}
    pyreadstat.write_sav(
        pd.DataFrame(coded), str(path / "coded.sav"), variable_value_labels=labels, missing_ranges={"cause": [9]}
    )
    pyreadstat.write_sav(pd.DataFrame(open_ended), str(path / "open-ended.sav"), missing_ranges={"upper": [-9]})
    return path


@pytest.fixture
def outcome(folder, monkeypatch):
    """Gives the data, or None for a refusal, and the messages."""
    monkeypatch.chdir(folder)
    parser = build_parser()

    def read(source, given):
        if "|" in source:
            Path("data.csv").write_text(source.replace("|", "\n") + "\n")
        options = parser.parse_args(["fit", "data.csv" if "|" in source else source, *shlex.split(given)])
        try:
            reading = _read(options)
            read_fleet(options, reading)
            if options.by:
                reading.rows_by_group()
        except irjax.InputError as refusal:
            return None, [str(refusal)]
        return reading.data, reading.warnings

    return read


def flags_in(text):
    return set(re.findall(r"--[a-z-]+", text))


@pytest.mark.parametrize(("source", "given", "remedies"), CASES, ids=lambda value: str(value)[:40])
def test_a_remedy_gives_the_right_reading_and_ends_its_message(outcome, in_short, source, given, remedies):
    _, messages = outcome(source, given)
    assert messages
    for remedy, meaning in remedies.items():
        corrected, options = remedy if isinstance(remedy, tuple) else (source, remedy)
        added = flags_in(re.sub(r"--\S+ none", "", options)) - flags_in(given)
        assert corrected != source or added <= flags_in(" ".join(messages)), messages
        data, later = outcome(corrected, options)
        assert data is not None and not set(later) >= set(messages), (remedy, later)
        assert meaning in (None, in_short(data)), (remedy, in_short(data))


def refusal_in_python(wrong):
    with pytest.raises(irjax.InputError) as refusal:
        irjax.read(pd.DataFrame(), **wrong)
    return str(refusal.value)


@pytest.mark.parametrize(("wrong", "right"), PYTHON_CASES)
def test_a_wrong_value_is_refused_with_the_right_ones(quietly, wrong, right):
    assert all(value in refusal_in_python(wrong) for value in right.values())
    assert quietly(DATES.replace("|", "\n"), **right) == "10 20"


def messages_in_the_source():
    """A pattern for each text in the reader's code that names an option among other words."""
    for path in sorted((Path(irjax.__file__).parent / "_io").rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}  # docstrings
        skipped |= {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in (node for node in nodes if isinstance(node, ast.Constant | ast.JoinedStr) and node not in skipped):
            parts = [
                str(part.value) if isinstance(part, ast.Constant) else None for part in getattr(node, "values", [node])
            ]
            text = "".join(part or "x" for part in parts)
            if re.search(r"--[a-z]", text) and " " in text:
                yield f"{path.name}:{node.lineno}", "".join(".*" if part is None else re.escape(part) for part in parts)


def test_the_cases_provoke_every_message_that_names_an_option(outcome):
    provoked = [message for source, given, _ in CASES for message in outcome(source, given)[1]]
    provoked += [refusal_in_python(wrong) for wrong, _ in PYTHON_CASES]
    patterns = dict(map(reversed, messages_in_the_source()))
    assert len(patterns) > 100
    assert not [place for pattern, place in patterns.items() if not any(re.search(pattern, said) for said in provoked)]
