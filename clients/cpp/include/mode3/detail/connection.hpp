// One HTTP connection, on libcurl. It stays open between requests.
#pragma once

#include <curl/curl.h>

#include <algorithm>
#include <cctype>
#include <iterator>
#include <memory>
#include <string_view>

#include "mode3/types.hpp"

namespace mode3::detail {

template <auto release>
struct Release {
    template <class Thing>
    void operator()(Thing* thing) const {
        release(thing);
    }
};

// libcurl's handles, with the functions that free them.
template <class Thing, auto release>
using Owned = std::unique_ptr<Thing, Release<release>>;

struct Reply {
    long status = 0;  // 0 if none came, and `body` then says why
    std::string body;
    std::string epoch;  // mode3 names it in every successful reply about a cell
    bool timed_out = false;
};

class Connection {
public:
    Connection(std::string url, double timeout_s) : url_(std::move(url)) {
        [[maybe_unused]] static const CURLcode once = curl_global_init(CURL_GLOBAL_DEFAULT);
        curl_.reset(curl_easy_init());
        if (!curl_) throw std::bad_alloc();
        url_.erase(url_.find_last_not_of('/') + 1);

        const Owned<CURLU, curl_url_cleanup> parts(curl_url());
        curl_url_set(parts.get(), CURLUPART_URL, url_.c_str(), 0);
        const std::string scheme = part(parts.get(), CURLUPART_SCHEME);
        const std::string host = part(parts.get(), CURLUPART_HOST);
        if (scheme != "http" && scheme != "https") {
            throw Error("invalid_input", "give the service's address as in http://127.0.0.1:8000");
        }
        curl_url_set(parts.get(), CURLUPART_PASSWORD, nullptr, 0);
        shown_url_ = part(parts.get(), CURLUPART_URL);

        // The environment's proxy could not reach this machine's loopback.
        if (host == "localhost" || host == "127.0.0.1" || host == "[::1]") set(CURLOPT_PROXY, "");
        set_timeout(timeout_s);
        set(CURLOPT_NOSIGNAL, 1L);
        set(CURLOPT_PATH_AS_IS, 1L);  // ".." is an id like any other
        set(CURLOPT_WRITEFUNCTION, &take_body);
        set(CURLOPT_HEADERFUNCTION, &take_header);
    }

    void set_timeout(double timeout_s) {
        set(CURLOPT_TIMEOUT_MS, static_cast<long>(timeout_s * 1000));
        set(CURLOPT_CONNECTTIMEOUT_MS, static_cast<long>((std::min)(timeout_s, 10.0) * 1000));
    }

    // Without its password, for messages.
    const std::string& shown_url() const { return shown_url_; }

    std::string escaped(const std::string& id) const {
        const Owned<char, curl_free> text(
            curl_easy_escape(curl_.get(), id.data(), static_cast<int>(id.size())));
        if (!text) throw std::bad_alloc();
        return text.get();
    }

    Reply send(const char* method, const std::string& path, const std::vector<std::string>& headers,
               const std::string& body) {
        Owned<curl_slist, curl_slist_free_all> lines(
            curl_slist_append(nullptr, "Content-Type: application/json"));
        for (const std::string& header : headers) curl_slist_append(lines.get(), header.c_str());
        Reply reply;
        set(CURLOPT_CUSTOMREQUEST, method);
        set(CURLOPT_URL, (url_ + path).c_str());
        set(CURLOPT_HTTPHEADER, lines.get());
        set(CURLOPT_POSTFIELDS, body.data());
        set(CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(body.size()));
        set(CURLOPT_WRITEDATA, &reply);
        set(CURLOPT_HEADERDATA, &reply);
        const CURLcode outcome = curl_easy_perform(curl_.get());
        if (outcome != CURLE_OK)
            return {0, curl_easy_strerror(outcome), "", outcome == CURLE_OPERATION_TIMEDOUT};
        curl_easy_getinfo(curl_.get(), CURLINFO_RESPONSE_CODE, &reply.status);
        return reply;
    }

private:
    template <class Value>
    void set(CURLoption option, Value value) {
        curl_easy_setopt(curl_.get(), option, value);
    }

    static std::string part(CURLU* url, CURLUPart which) {
        char* text = nullptr;
        curl_url_get(url, which, &text, 0);
        const Owned<char, curl_free> owned(text);
        return text ? text : "";
    }

    static std::size_t take_body(char* bytes, std::size_t, std::size_t count, void* reply) {
        static_cast<Reply*>(reply)->body.append(bytes, count);
        return count;
    }

    static std::size_t take_header(char* bytes, std::size_t, std::size_t count, void* reply) {
        constexpr std::string_view name = "mode3-epoch:";
        const auto same = [](char lower, unsigned char any) { return lower == std::tolower(any); };
        if (count > name.size() && std::equal(name.begin(), name.end(), bytes, same)) {
            std::copy_if(bytes + name.size(), bytes + count,
                         std::back_inserter(static_cast<Reply*>(reply)->epoch),
                         [](unsigned char letter) { return std::isgraph(letter); });
        }
        return count;
    }

    std::string url_, shown_url_;
    Owned<CURL, curl_easy_cleanup> curl_;
};

}  // namespace mode3::detail
