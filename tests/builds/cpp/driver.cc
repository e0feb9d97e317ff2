// Makes the calls that test_cpp.py asks for, each a line of JSON, and prints what they return or throw.

#include <mode3/client.hpp>

using nlohmann::json;

template <class Value>
struct nlohmann::adl_serializer<std::optional<Value>> {
    static void to_json(json& out, const std::optional<Value>& value) { out = value ? json(*value) : json(); }
    static void from_json(const json&, std::optional<Value>&);
};

namespace mode3 {
NLOHMANN_JSON_SERIALIZE_ENUM(Status, {{Status::granted, "granted"},
                                      {Status::degraded, "degraded"},
                                      {Status::denied, "denied"}})
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Transmission, send_ms, subframe, first_subchannel, width, subchannel_mask,
                                   send_us)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Grant, vehicle_id, flow_id, arrival_ms, status, transmissions, reason,
                                   advice, rate_mbps, mcs, transport_block_bytes, since, sfn, subframe_number,
                                   riv, time_gap, site_id, friv, triv, slot_number)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Result, window, start_ms, grants, status, sum_rate_mbps, gap, solve_ms,
                                   expected_prr, changed, handovers, warnings, slot_ms)
}  // namespace mode3

std::vector<mode3::Report> fleet(const std::string& name);

int main() {
    std::optional<mode3::Cell> cell;
    for (std::string line; std::getline(std::cin, line);) {
        const json call = json::parse(line);
        json answer;
        try {
            if (call[0] == "open") {
                mode3::Options options;
                options.patience_s = call[4].value("patience_s", options.patience_s);
                options.timeout_s = call[4].value("timeout_s", options.timeout_s);
                if (call[4].contains("token")) options.token = call[4]["token"];
                cell.emplace(call[1], call[2], call[3], options);
            }
            if (call[0] == "step") answer = cell->step(fleet(call[1]));
            if (call[0] == "step at") answer = cell->step(fleet(call[1]), call[2].get<std::int64_t>());
            if (call[0] == "reset") cell->reset();
            if (call[0] == "leave") cell->leave(call[1]);
            if (call[0] == "clock") answer = {cell->next_start_ms(), cell->period_ms()};
            if (call[0] == "close") cell.reset();
        } catch (const mode3::Unreachable& error) {
            answer = {{"thrown", "Unreachable"}, {"code", error.code()}, {"message", error.what()}};
        } catch (const mode3::Error& error) {
            answer = {{"thrown", "Error"}, {"code", error.code()}, {"message", error.what()}};
        }
        std::cout << answer.dump(-1, ' ', true, json::error_handler_t::replace) << std::endl;
    }
}
