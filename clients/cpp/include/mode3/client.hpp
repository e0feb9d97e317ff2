// A stepped cell of a mode3 service, for simulators in C++17. See docs/cpp.md.
#pragma once

#include <chrono>
#include <cstdlib>
#include <functional>
#include <iostream>
#include <set>
#include <thread>

#include "mode3/detail/connection.hpp"
#include "mode3/detail/wire.hpp"
#include "mode3/types.hpp"

namespace mode3 {

struct Options {
    std::optional<std::string> token;  // default: the environment variable MODE3_TOKEN
    double patience_s = 10;            // for how long a request that fails is tried again
    double timeout_s = 180;            // for one try
    // Gets each different warning of the results once, and ten at most.
    std::function<void(const std::string&)> warn = [](const std::string& text) {
        std::cerr << "mode3: warning: " << text << '\n';
    };
};

// The cell lasts as long as this object. One thread at a time may use it.
class Cell {
public:
    // Creates the cell, in place of any with this name. `settings` are those of docs/api.md, laid over
    // the pool "lte_10mhz" and the objective "reliability".
    Cell(const std::string& url, const std::string& name,
         const nlohmann::json& settings = nlohmann::json::object(), Options options = {})
        : options_(std::move(options)),
          connection_(url, options_.timeout_s),
          path_("/v1/cells/" + connection_.escaped(name)) {
        const std::string body = settings_body(settings);
        if (name.empty()) throw Error("invalid_input", "the cell's name is empty; give it one");
        authorize();
        remove("", "unknown_cell");
        begin(request("PUT", "", body));
    }

    Cell(const Cell&) = delete;
    Cell& operator=(const Cell&) = delete;

    // One short try. The epoch keeps it from removing a later cell of the same name.
    ~Cell() {
        try {
            connection_.set_timeout((std::min)(options_.timeout_s, hung_ ? 0.1 : 5.0));
            connection_.send("DELETE", path_, headers_, "");
        } catch (const std::exception&) {  // the cell then stays, until its name is used again
        }
    }

    // Takes the reports and runs one window. However often the request is sent, the window runs once.
    // After Unreachable, call it again with the same reports. With `start_ms`, the simulator's time, it
    // throws "wrong_time" if the window begins at another.
    Result step(const std::vector<Report>& reports = {}, std::optional<std::int64_t> start_ms = {}) {
        const std::int64_t time_ms = start_ms.value_or(next_start_ms_);
        if (!checks_time_ && time_ms != next_start_ms_) {
            throw Error("wrong_time", "start_ms is " + std::to_string(time_ms) +
                                          ", but the cell's next window begins at " +
                                          std::to_string(next_start_ms_) + "; step once in each period_ms");
        }
        const auto body = detail::body_of(reports, checks_time_ ? std::optional(time_ms) : std::nullopt);
        const std::string query = "?grants=columns&window=" + std::to_string(next_window_);
        Result result;
        read(request("POST", "/windows" + query, body),
             [&result](const detail::Json& fields) { result = detail::result_in(fields); });
        next_window_ = result.window + 1;
        next_start_ms_ = result.start_ms + period_ms_;
        for (const std::string& text : result.warnings) {
            if (options_.warn && warned_.size() < 10 && warned_.insert(text).second) options_.warn(text);
        }
        return result;
    }

    // Detaches a vehicle, if it is attached. The next window denies the packets that it was still owed.
    void leave(const std::string& vehicle_id) {
        remove("/vehicles/" + connection_.escaped(vehicle_id), "unknown_vehicle");
    }

    // Begins a new run: window 0 and no vehicles, with the same settings.
    void reset() {
        if (!checks_time_)
            throw Error("not_found", "the service has no reset; upgrade it, or make a new Cell");
        const detail::Reply reply = request("POST", "/reset", "");
        headers_.pop_back();  // the old epoch
        begin(reply);
    }

    int period_ms() const { return period_ms_; }

    // When the window of the next step begins, on the cell's clock.
    std::int64_t next_start_ms() const { return next_start_ms_; }

private:
    static std::string settings_body(const detail::Json& settings) {
        if (!settings.is_null() && !settings.is_object()) {
            throw Error("invalid_input", R"(the settings are an object, as in {{"period_ms", 20}})");
        }
        detail::Json all = {{"clock", "stepped"}, {"pool", "lte_10mhz"}};
        all["solver"]["objective"] = "reliability";
        if (settings.is_object()) all.merge_patch(settings);
        if (all["clock"] != "stepped") throw Error("invalid_input", "a Cell is stepped; leave out the clock");
        return detail::text_of(all, "the settings");
    }

    void begin(const detail::Reply& reply) {
        headers_.push_back("Mode3-Epoch: " + reply.epoch);
        next_window_ = 0;
        read(reply, [this](const detail::Json& cell) {
            cell.at("period_ms").get_to(period_ms_);
            next_start_ms_ = cell.value("origin_ms", std::int64_t{0});
            checks_time_ = cell.at("state").contains("next_start_ms");
        });
    }

    void authorize() {
        const char* inherited = std::getenv("MODE3_TOKEN");
        const std::string token = options_.token.value_or(inherited ? inherited : "");
        if (!std::all_of(token.begin(), token.end(), [](char c) { return '!' <= c && c <= '~'; })) {
            throw Error("invalid_input", "a token is printable ASCII, with no space or line break");
        }
        if (!token.empty()) headers_.push_back("Authorization: Bearer " + token);
    }

    // An earlier try may have removed it, so it need not be there.
    void remove(const std::string& route, const char* code_if_gone) {
        try {
            request("DELETE", route, "");
        } catch (const Error& error) {
            if (error.code() != code_if_gone) throw;
        }
    }

    detail::Reply request(const char* method, const std::string& route, const std::string& body) {
        using Clock = std::chrono::steady_clock;
        using Seconds = std::chrono::duration<double>;
        const auto began = Clock::now();
        detail::Reply reply = connection_.send(method, path_ + route, headers_, body);
        // A hung service has been waited for already.
        const auto give_up = (reply.timed_out ? began : Clock::now()) + Seconds(options_.patience_s);
        for (Seconds pause(0.02); is_away(reply); pause = (std::min)(2 * pause, Seconds(1))) {
            if (Clock::now() >= give_up) {
                hung_ = reply.timed_out;
                const std::string cause = reply.status ? "HTTP " + std::to_string(reply.status) : reply.body;
                throw Unreachable("no answer from " + connection_.shown_url() + " (" + cause +
                                  "); check the address, and that `mode3 serve` runs there");
            }
            std::this_thread::sleep_for(pause);
            reply = connection_.send(method, path_ + route, headers_, body);
        }
        hung_ = false;
        if (reply.status / 100 != 2) refuse(reply);
        if (reply.epoch.empty()) throw not_understood(reply, "it has no Mode3-Epoch header");
        return reply;
    }

    // A proxy answers 502 to 504 while the service behind it is away.
    static bool is_away(const detail::Reply& reply) {
        return reply.status == 0 || (502 <= reply.status && reply.status <= 504);
    }

    [[noreturn]] void refuse(const detail::Reply& reply) const {
        std::string code, message;
        read(reply, [&](const detail::Json& error) {
            error.at("code").get_to(code);
            error.at("message").get_to(message);
        });
        if (period_ms_ && (code == "restarted" || code == "unknown_cell")) {
            throw Error("restarted",
                        "the cell is lost, with its packets: the service has restarted, or another run has "
                        "taken its name. Make a new Cell, with origin_ms " +
                            std::to_string(next_start_ms_) +
                            " to keep the clock. A service with --state keeps its cells");
        }
        throw Error(code, message);
    }

    void read(const detail::Reply& reply, const std::function<void(const detail::Json&)>& take) const {
        try {
            take(detail::Json::parse(reply.body));
        } catch (const detail::Json::parse_error&) {
            throw not_understood(reply, "it is not JSON");
        } catch (const detail::Json::exception& error) {
            throw not_understood(reply, error.what());
        }
    }

    Error not_understood(const detail::Reply& reply, const std::string& cause) const {
        return Error("not_mode3", "cannot use the reply " + std::to_string(reply.status) + " from " +
                                      connection_.shown_url() + " (" + cause +
                                      "); check that this is a mode3 service, and no older than this client");
    }

    Options options_;
    detail::Connection connection_;
    std::string path_;
    std::vector<std::string> headers_;
    int period_ms_ = 0;  // until the cell exists
    std::int64_t next_window_ = 0, next_start_ms_ = 0;
    bool checks_time_ = false;  // mode3 0.3 has neither `start_ms` nor reset
    bool hung_ = false;         // whether the last request timed out
    std::set<std::string> warned_;
};

}  // namespace mode3
