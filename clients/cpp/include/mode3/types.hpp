// What a simulator tells a cell, and what it gets back. Names and units are those of docs/api.md.
// This header needs only the standard library.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace mode3 {

struct Position {
    double x = 0, y = 0;
};

// The first three fields are enough for one packet in each window: {"car", 300, Position{120, 4}}.
// A field that is left empty is not sent, and so has the service's default.
struct Report {
    std::string vehicle_id{};
    std::optional<std::int64_t> packet_bytes{};  // 0 ends the flow; the vehicle stays, and listens
    std::optional<Position> position_m{};

    std::optional<std::string> flow_id{};
    std::optional<double> arrival_ms{};
    std::optional<double> interval_ms{};  // 0 for one packet only
    std::optional<double> delay_budget_ms{};
    std::optional<int> priority{};
    std::optional<int> mcs{};

    std::optional<double> latitude_deg{}, longitude_deg{};  // in place of position_m
    std::optional<std::string> site_id{};
    std::vector<std::string> clusters{};

    std::optional<double> rate_mbps{}, tolerance_mbps{};  // in place of packet_bytes
    // One value, one for each subchannel, or one for each resource, subframe by subframe.
    std::vector<double> sinr_db{};  // -INFINITY marks a subchannel that cannot be used
    std::vector<int> cqi{};

    std::optional<double> max_interval_ms{};  // the longest silence that congestion control may cause
    std::optional<double> power_dbm{};
    std::map<std::string, double> path_loss_db{};  // to other vehicles, by their ids
};

// One copy of a packet on the air. Subframes and subchannels count from 0.
struct Transmission {
    std::int64_t send_ms = 0;  // on the cell's clock; in NR rounded down, so use send_us there
    int subframe = 0;
    int first_subchannel = 0, width = 0;  // its run, in a contiguous pool
    std::uint32_t subchannel_mask = 0;    // in any pool: bit k stands for subchannel k
    std::int64_t send_us = 0;             // the same time, exactly
};

enum class Status { granted, degraded, denied };

// The one answer that a packet gets, or a vehicle's resources for a window if it has no flows.
struct Grant {
    std::string vehicle_id;
    std::string flow_id;               // empty for a vehicle without flows
    std::optional<double> arrival_ms;  // likewise
    Status status = Status::denied;
    std::vector<Transmission> transmissions;  // none if it is denied, and up to three with repeats
    std::string reason, advice;               // why it is degraded or denied, and what would help
    double rate_mbps = 0;
    std::optional<int> mcs, transport_block_bytes;
    std::optional<std::int64_t> since;        // its first window in this place
    std::optional<int> sfn, subframe_number;  // of the first copy
    std::optional<int> riv;                   // of DCI format 5A, as is time_gap
    int time_gap = 0;
    std::string site_id;             // empty in a cell without sites
    std::optional<int> friv, triv;   // in NR: of DCI format 3_0
    std::optional<int> slot_number;  // in NR: of the first copy, in its frame

    std::optional<int> advised_interval_ms;  // while congestion control thins its flow
};

struct Result {
    std::int64_t window = 0, start_ms = 0;
    std::vector<Grant> grants;  // sorted by vehicle
    std::string status;         // "optimal", "feasible", "infeasible" or "unknown"
    double sum_rate_mbps = 0, gap = 0, solve_ms = 0;
    std::optional<double> expected_prr, busy_ratio;
    int changed = 0, handovers = 0;
    std::vector<std::string> warnings;
    double slot_ms = 1;  // how long a subframe, or NR's slot, lasts
};

// A refusal. what() gives the cause and the cure, and code() a stable name such as "invalid_input".
class Error : public std::runtime_error {
public:
    Error(std::string code, const std::string& message)
        : std::runtime_error(message), code_(std::move(code)) {}
    const std::string& code() const noexcept { return code_; }

private:
    std::string code_;
};

// No answer came in time. The request may have been carried out, and it is safe to make it again.
class Unreachable : public Error {
public:
    explicit Unreachable(const std::string& message) : Error("unreachable", message) {}
};

}  // namespace mode3
