// Cars on a freeway in ns-3, whose packets mode3 schedules. Prints what becomes of each packet, as CSV.
//
// An event-driven simulator learns of a packet only at its birth. So the cell has a short period, and
// each step reports the packets that were born since the last one.

#include <ns3/command-line.h>
#include <ns3/constant-velocity-mobility-model.h>
#include <ns3/node-container.h>
#include <ns3/random-variable-stream.h>
#include <ns3/simulator.h>

#include <iomanip>
#include <mode3/client.hpp>

using namespace ns3;

namespace {

constexpr int kPeriodMs = 20;
constexpr int kBudgetMs = 100;

double NowMs() { return Simulator::Now().GetMicroSeconds() / 1000.0; }

class Freeway {
public:
    Freeway(const std::string& url, uint32_t cars, Time duration, bool repeats)
        : cell_(url, "ns3-freeway", {{"period_ms", kPeriodMs}, {"solver", {{"repeats", repeats}}}}),
          duration_(duration) {
        nodes_.Create(cars);
        for (uint32_t car = 0; car < cars; ++car) {
            const double direction = car % 2 ? 1 : -1;
            const auto motion = CreateObject<ConstantVelocityMobilityModel>();
            motion->SetPosition({random_->GetValue(0, 2000), -4 * direction, 0});
            motion->SetVelocity({direction * random_->GetValue(25, 35), 0, 0});
            nodes_.Get(car)->AggregateObject(motion);
            Simulator::Schedule(MicroSeconds(random_->GetInteger(0, 100'000)), &Freeway::Generate, this, car);
        }
        Simulator::ScheduleNow(&Freeway::Step, this);
    }

private:
    mode3::Position Where(uint32_t car) const {
        const Vector position = nodes_.Get(car)->GetObject<MobilityModel>()->GetPosition();
        return {position.x, position.y};
    }

    // The application: a message of 200 to 500 bytes every 100 to 300 ms.
    void Generate(uint32_t car) {
        if (Simulator::Now() >= duration_) return;
        mode3::Report packet{std::to_string(car), random_->GetInteger(200, 500), Where(car)};
        packet.arrival_ms = NowMs();
        packet.interval_ms = 0;
        packet.delay_budget_ms = kBudgetMs;
        reports_.push_back(packet);
        Print("born", car, NowMs()) << ",,,\n";
        Simulator::Schedule(MicroSeconds(random_->GetInteger(100'000, 300'000)), &Freeway::Generate, this,
                            car);
    }

    // At the start of each window.
    void Step() {
        for (uint32_t car = 0; car < nodes_.GetN(); ++car) {
            reports_.push_back({std::to_string(car), 0, Where(car)});  // no packet: only where it is now
        }
        for (const mode3::Grant& grant : cell_.step(reports_).grants) {
            const uint32_t car = std::stoul(grant.vehicle_id);
            if (grant.transmissions.empty()) Print(grant.reason, car, *grant.arrival_ms) << ",,,\n";
            for (const mode3::Transmission& copy : grant.transmissions) {
                const Time wait = MicroSeconds(copy.send_us) - Simulator::Now();
                Simulator::ScheduleWithContext(car, wait, &Freeway::Send, this, car, grant, copy);
            }
        }
        reports_.clear();
        if (Simulator::Now() < duration_ + MilliSeconds(kBudgetMs)) {
            Simulator::Schedule(MilliSeconds(kPeriodMs), &Freeway::Step, this);
        }
    }

    // This is where your PHY takes over.
    void Send(uint32_t car, mode3::Grant grant, mode3::Transmission copy) {
        const bool first = copy.send_us == grant.transmissions.front().send_us;
        Print(first ? "sent" : "repeated", car, *grant.arrival_ms)
            << ',' << copy.first_subchannel << ',' << copy.width << ',' << *grant.mcs << '\n';
    }

    std::ostream& Print(const std::string& event, uint32_t car, double arrival_ms) const {
        return std::cout << NowMs() << ',' << event << ',' << car << ',' << arrival_ms << ',' << Where(car).x;
    }

    mode3::Cell cell_;
    Time duration_;
    NodeContainer nodes_;
    Ptr<UniformRandomVariable> random_ = CreateObject<UniformRandomVariable>();
    std::vector<mode3::Report> reports_;
};

}  // namespace

int main(int argc, char* argv[]) {
    std::string url = "http://127.0.0.1:8000";
    uint32_t cars = 60;
    double seconds = 2;
    bool repeats = false;
    CommandLine command;
    command.AddValue("url", "The address of `mode3 serve`", url);
    command.AddValue("cars", "How many there are on 2 km", cars);
    command.AddValue("seconds", "For how long they make packets", seconds);
    command.AddValue("repeats", "Whether a packet may be sent twice", repeats);
    command.Parse(argc, argv);

    try {
        Freeway freeway(url, cars, Seconds(seconds), repeats);
        std::cout << std::fixed << std::setprecision(3)
                  << "time_ms,event,car,arrival_ms,x_m,first_subchannel,width,mcs\n";
        Simulator::Run();
        Simulator::Destroy();
    } catch (const mode3::Error& error) {
        std::cerr << "error: " << error.what() << '\n';
        return 2;
    }
}
