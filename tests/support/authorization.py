"""This module has a stand-in for Orthanc's authorization plugin, which Debian does not package.

The stand-in follows that plugin's source. It has the profile route, the filter on all requests, and
the restrictions on `/tools/find`. It takes its settings from the example in the manual.
"""

import json

from tests.support.docs import code_blocks

SECTION = json.loads(code_blocks("guides/authorization-plugin.md", "json")[0])["Authorization"]
CONFIG = {"Authorization": SECTION | {"WebServiceRootUrl": "http://127.0.0.1:1/"}}

# Each token is also the name of its user. A study with the label "locked" stands for one that the
# authorization plugin denies to limited users for another reason, such as its `CheckedLevel`.
STAND_IN = """
import json, re, urllib.parse, orthanc

SECTION = json.loads(orthanc.GetConfiguration())["Authorization"]
LABELS = {"admin": ["*"], "north": ["north"], "both": ["north", "south"], "no label+": []}

def token_of(request):
    in_query = request.get("get", {}).get("token", "")
    if not orthanc.CheckVersionAdvanced(1, 13, 0):
        in_query = urllib.parse.unquote_plus(in_query)
    return request["headers"].get("token") or in_query

def profile(output, uri, **request):
    token = token_of(request)
    if token == "outage":
        return output.SendHttpStatusCode(500)
    answer = {"name": "Anonymous", "permissions": []}
    if token in LABELS:
        answer = {"name": token, "permissions": ["view"]}
    if LABELS.get(token):
        answer["authorized-labels"] = LABELS[token]
    output.AnswerBuffer("" if token == "unknown" else json.dumps(answer), "application/json")

def find(output, uri, **request):
    query, labels = json.loads(request["body"]), LABELS[token_of(request)]
    if ("Labels" in query) != ("LabelsConstraint" in query):
        return output.SendHttpStatusCode(403)
    if "*" not in labels:
        if not labels or not set(query.get("Labels", ())) <= set(labels):
            return output.SendHttpStatusCode(403)
        query = {"Labels": labels, "LabelsConstraint": "Any"} | query
    output.AnswerBuffer(orthanc.RestApiPost(uri, json.dumps(query)), "application/json")

def admit(uri, **request):
    method = {1: "get", 2: "post", 3: "put", 4: "delete"}[request["method"]]
    unchecked = uri == "/auth/user/profile" or uri.startswith(tuple(SECTION["UncheckedFolders"]))
    if method == "get" and unchecked:
        return True
    token = token_of(request)
    if uri.startswith("/conformance"):
        # The last two tokens were still valid when the filter looked at them.
        known = token in (*LABELS, "outage", "unknown")
        patterns = [each[1] for each in SECTION["ExtraPermissions"] if each[0] == method]
        return known and any(re.fullmatch(pattern, uri) for pattern in patterns)
    if token not in LABELS or "*" in LABELS[token]:
        return token in LABELS
    if resource := re.match(r"/(studies|series|instances)(/[0-9a-f-]+)?", uri):
        if not resource[2]:
            return False
        study = resource[0] + ("" if resource[1] == "studies" else "/study")
        labels = json.loads(orthanc.RestApiGet(study))["Labels"]
        return "locked" not in labels and not set(labels).isdisjoint(LABELS[token])
    return True

orthanc.RegisterRestCallback("/auth/user/profile", profile)
orthanc.RegisterRestCallback("/tools/find", find)
orthanc.RegisterIncomingHttpRequestFilter(admit)
"""
SCRIPT = "import orthanc_conformance\northanc_conformance.register()\n" + STAND_IN


def token(name):
    """Return the options of a request that carries this user's token."""
    return {"headers": {"token": name}}


def as_admin(orthanc):
    """Make the requests of `orthanc` carry the administrator's token, unless they have headers."""
    request = orthanc.request
    orthanc.request = lambda *arguments, **options: request(*arguments, **token("admin") | options)
    return orthanc


def label(orthanc, study, *labels):
    """Give a study these labels, and return its id."""
    for each in labels:
        orthanc.put(f"/studies/{study}/labels/{each}").raise_for_status()
    return study
