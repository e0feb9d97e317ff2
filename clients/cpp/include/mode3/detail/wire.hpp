// Reports to JSON, and results from it.
#pragma once

#include <cmath>
#include <nlohmann/json.hpp>

#include "mode3/types.hpp"

namespace mode3::detail {

using Json = nlohmann::json;

// JSON has no NaN. It would be written as null, which the service takes for a field that was left out.
inline const char* first_not_finite(const Json& value, const char* name) {
    if (value.is_number_float()) return std::isfinite(value.get<double>()) ? nullptr : name;
    if (!value.is_structured()) return nullptr;
    for (auto item = value.begin(); item != value.end(); ++item) {
        const char* found = first_not_finite(*item, value.is_object() ? item.key().c_str() : name);
        if (found) return found;
    }
    return nullptr;
}

// `whose` begins the message of an error.
inline std::string text_of(const Json& fields, const std::string& whose) {
    if (const char* name = first_not_finite(fields, "")) {
        throw Error("invalid_input", whose + ", " + name + ": expected a finite number");
    }
    try {
        return fields.dump();
    } catch (const Json::type_error&) {
        throw Error("invalid_input", whose + ": a text is not valid UTF-8");
    }
}

inline Json fields_of(const Report& report) {
    Json fields = {{"vehicle_id", report.vehicle_id}};
    const auto add = [&fields](const char* name, const auto& value) {
        if (value) fields[name] = *value;
    };
    add("packet_bytes", report.packet_bytes);
    add("flow_id", report.flow_id);
    add("arrival_ms", report.arrival_ms);
    add("interval_ms", report.interval_ms);
    add("delay_budget_ms", report.delay_budget_ms);
    add("max_interval_ms", report.max_interval_ms);
    add("priority", report.priority);
    add("mcs", report.mcs);
    add("latitude_deg", report.latitude_deg);
    add("longitude_deg", report.longitude_deg);
    add("site_id", report.site_id);
    add("rate_mbps", report.rate_mbps);
    add("tolerance_mbps", report.tolerance_mbps);
    add("power_dbm", report.power_dbm);
    if (!report.path_loss_db.empty()) fields["path_loss_db"] = report.path_loss_db;
    if (report.position_m) fields["position_m"] = {report.position_m->x, report.position_m->y};
    if (!report.clusters.empty()) fields["clusters"] = report.clusters;
    if (!report.cqi.empty()) fields["cqi"] = report.cqi;
    for (const double sinr_db : report.sinr_db) {
        fields["sinr_db"].push_back(std::isinf(sinr_db) && sinr_db < 0 ? Json() : Json(sinr_db));
    }
    return fields;
}

inline std::string body_of(const std::vector<Report>& reports, std::optional<std::int64_t> start_ms) {
    std::string list;
    for (const Report& report : reports) {
        if (!list.empty()) list += ',';
        list += text_of(fields_of(report), "vehicle '" + report.vehicle_id + "'");
    }
    const std::string time = start_ms ? ",\"start_ms\":" + std::to_string(*start_ms) : "";
    return "{\"reports\":[" + list + "]" + time + "}";
}

// One row of the grants' columns.
class Row {
public:
    Row(const Json& columns, std::size_t index) : columns_(columns), index_(index) {}

    template <class Value>
    Value required(const char* name) const {
        return columns_.at(name).at(index_).get<Value>();
    }

    // A column that applies to no row may be missing.
    template <class Value>
    std::optional<Value> optional(const char* name) const {
        const auto column = columns_.find(name);
        if (column == columns_.end() || column->at(index_).is_null()) return std::nullopt;
        return column->at(index_).get<Value>();
    }

private:
    const Json& columns_;
    std::size_t index_;
};

inline void set_time(Transmission& copy, double send_ms) {
    copy.send_us = std::llround(1000 * send_ms);
    copy.send_ms = copy.send_us / 1000;
}

inline std::vector<Transmission> transmissions_in(const Row& row, std::int64_t start_ms) {
    if (!row.optional<int>("subframe")) return {};
    Transmission first;
    set_time(first, static_cast<double>(start_ms) + row.required<double>("offset_ms"));
    first.subframe = row.required<int>("subframe");
    first.first_subchannel = row.required<int>("first_subchannel");
    first.width = row.required<int>("width");
    first.subchannel_mask = row.required<std::uint32_t>("subchannel_mask");

    std::vector<Transmission> copies{first};
    for (const std::string name : {"repeat", "repeat2"}) {
        const auto subframe = row.optional<int>((name + "_subframe").c_str());
        if (!subframe) break;
        Transmission repeat = first;
        set_time(repeat, row.required<double>((name + "_send_ms").c_str()));
        repeat.subframe = *subframe;
        repeat.first_subchannel = row.required<int>((name + "_first_subchannel").c_str());
        repeat.subchannel_mask = first.subchannel_mask >> first.first_subchannel << repeat.first_subchannel;
        copies.push_back(repeat);
    }
    return copies;
}

inline Grant grant_in(const Row& row, std::int64_t start_ms) {
    Grant grant;
    grant.vehicle_id = row.required<std::string>("vehicle_id");
    grant.flow_id = row.optional<std::string>("flow_id").value_or("");
    grant.arrival_ms = row.optional<double>("arrival_ms");
    grant.transmissions = transmissions_in(row, start_ms);
    if (!grant.transmissions.empty()) {
        grant.status = row.required<std::string>("status") == "granted" ? Status::granted : Status::degraded;
    }
    grant.reason = row.required<std::string>("reason");
    grant.advice = row.required<std::string>("advice");
    grant.rate_mbps = row.required<double>("rate_mbps");
    grant.mcs = row.optional<int>("mcs");
    grant.transport_block_bytes = row.optional<int>("transport_block_bytes");
    grant.since = row.optional<std::int64_t>("since");
    grant.sfn = row.optional<int>("sfn");
    grant.subframe_number = row.optional<int>("subframe_number");
    grant.advised_interval_ms = row.optional<int>("advised_interval_ms");
    grant.riv = row.optional<int>("riv");
    grant.time_gap = row.optional<int>("time_gap").value_or(0);
    grant.friv = row.optional<int>("friv");
    grant.triv = row.optional<int>("triv");
    grant.slot_number = row.optional<int>("slot_number");
    grant.site_id = row.optional<std::string>("site_id").value_or("");
    return grant;
}

inline Result result_in(const Json& fields) {
    Result result;
    fields.at("window").get_to(result.window);
    fields.at("start_ms").get_to(result.start_ms);
    fields.at("status").get_to(result.status);
    fields.at("sum_rate_mbps").get_to(result.sum_rate_mbps);
    fields.at("gap").get_to(result.gap);
    fields.at("solve_ms").get_to(result.solve_ms);
    fields.at("changed").get_to(result.changed);
    result.slot_ms = fields.value("slot_ms", 1.0);
    result.handovers = fields.value("handovers", 0);
    if (fields.contains("expected_prr")) result.expected_prr = fields["expected_prr"].get<double>();
    if (fields.contains("busy_ratio")) result.busy_ratio = fields["busy_ratio"].get<double>();
    if (fields.contains("warnings")) fields["warnings"].get_to(result.warnings);
    const Json& columns = fields.at("grants");
    for (std::size_t index = 0; index < columns.at("vehicle_id").size(); ++index) {
        result.grants.push_back(grant_in(Row(columns, index), result.start_ms));
    }
    return result;
}

}  // namespace mode3::detail
