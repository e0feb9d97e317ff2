// The reports that the tests name.

#include <map>
#include <mode3/client.hpp>

using mode3::Position;
using mode3::Report;

namespace {

Report flow(const char* name, double arrival_ms, double interval_ms, int packet_bytes = 300) {
    Report report{"a/b ü", packet_bytes, Position{0, 0}};
    report.flow_id = name;
    report.arrival_ms = arrival_ms;
    report.interval_ms = interval_ms;
    return report;
}

// The service refuses it, since some of these exclude each other.
Report everything() {
    Report report = flow("cam", 0.1, 200);
    report.delay_budget_ms = 20;
    report.priority = 2;
    report.mcs = 7;
    report.latitude_deg = 48.1234567891;
    report.longitude_deg = -11.5;
    report.site_id = "west";
    report.clusters = {"c1", "c2"};
    report.rate_mbps = 7;
    report.tolerance_mbps = 0.5;
    report.sinr_db = {12.5, -INFINITY};
    report.cqi = {15};
    report.max_interval_ms = 500;
    report.power_dbm = 10;
    report.path_loss_db = {{"v2", 87.5}};
    return report;
}

Report rate() {
    Report report{"rate"};
    report.rate_mbps = 14;
    report.clusters = {"c1"};
    report.cqi = {15, 0, 15, 0};
    return report;
}

Report on_the_globe(const char* name, double longitude_deg) {
    Report report{name, 300};
    report.latitude_deg = 60;
    report.longitude_deg = longitude_deg;
    return report;
}

}  // namespace

std::vector<Report> fleet(const std::string& name) {
    const Report plain{"..", 190, Position{300, 4}}, large{"large", 9000, Position{900, 0}};
    const std::map<std::string, std::vector<Report>> fleets = {
        {"none", {}},
        {"plain", {plain, large}},
        {"flows", {flow("cam", 12.5, 40), flow("denm", 30, 0, 600), flow("later", 150, 0), plain, large}},
        {"rate", {rate()}},
        {"globe", {on_the_globe("west", 179.9995), on_the_globe("east", -179.9995)}},
        {"everything", {everything()}},
        {"nan", {plain, flow("cam", NAN, 0)}},
        {"latin1", {{"caf\xe9", 300, Position{}}}},
    };
    return fleets.at(name);
}
