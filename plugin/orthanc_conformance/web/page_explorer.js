// This script adds links to the page to Orthanc Explorer. Explorer is built on jQuery Mobile, and
// runs the scripts of other plugins along with this one.
(function () {
  // Explorer gets the token for Orthanc's authorization plugin in its query, and so does the page.
  var PAGE = "../conformance/app/" + location.search;

  function link(text, address) {
    return $("<a>").attr({ href: address, rel: "external" }).text(text);
  }

  $(document).on("pagebeforecreate", "#lookup", function () {
    link("Conformance", PAGE)
      .attr({ "data-role": "button", "data-icon": "check" })
      .appendTo($(this).find("[data-role=header] .ui-btn-left"));
  });

  $(document).on("pagebeforecreate", "#study", function () {
    var findings = link("Conformance findings", PAGE).attr("id", "study-conformance");
    $("<li>").attr("data-icon", "check").append(findings).appendTo("#study-access");
  });

  $(document).on("pagebeforeshow", "#study", function () {
    var study = $.mobile.pageData ? $.mobile.pageData.uuid : "";
    $("#study-conformance").attr("href", PAGE + "#/studies/" + encodeURIComponent(study));
  });
})();
