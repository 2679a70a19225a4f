"""This package is the identity check, which finds a series that is filed under the wrong patient.

The check compares each new series with the other series in the archive, and with its order. A
series passes through the files in this order:

1. `check.py` has `IdentityCheck`, which the package `series_checks` calls. Start reading there.
2. `facts.py` reads what an instance says about its patient and its exam. Only this reading happens
   while Orthanc stores the instance. The comparisons run in the background.
3. `backfill.py` adds older series to the records, if Orthanc stored them before the plugin ran.
4. `other_series.py` finds the series that share an identifier with the new series, and decides
   which series gets the finding.
5. `pairs.py` compares two such series, and words the finding.
6. `orders.py` compares the series with its worklist items, and words the finding.
7. `evidence.py` collects both sides of each finding, for the person who must decide which is right.

`check.py` asks for steps 4 to 6 again when the order changes, or when the RIS merges the patient.

The check depends on three modules that other features use too. `patients/matcher.py` decides
whether two records describe the same patient. `worklist/order_matching.py` decides whether a series
fits an order. `rules/identity/patients.py` declares the ids, severities and texts of the rules.

`host/identity.py` installs the check, and `web/conflicts.py` is the route to `evidence.py`.
"""
