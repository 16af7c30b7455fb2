// A SoapySDR module that replays a raw IQ file as a HackRF, a USRP B200 or a nameless radio.
//
// It is set up by the variable REPLAY_RADIO, so that the program under test needs no more than
// `driver=hackrf`. The variable holds key=value pairs, separated by commas:
//
//   driver  hackrf, uhd or generic: the one radio that is "plugged in"
//   file    samples in that radio's native format (CS8, CS16, CF32); silence without it
//   loop    the file repeats after this many samples; without it, its end is an unplugged radio
//   pace    1 delivers at the sample rate and overflows when the reader is late; 0 at once
//   log     a file that receives one line for every setting made
//   faults  KIND@SAMPLE:COUNT, separated by semicolons, in order of SAMPLE:
//             overflow  COUNT samples are lost, and the next read says so
//             corrupt   the same, reported as a damaged packet
//             silent    COUNT samples are lost without a word
//             timeout   COUNT reads time out; nothing is lost
//             error     COUNT reads fail; nothing is lost
//             reset     the stream is dead until the device is opened again; COUNT samples are lost
//             unplug    the device is gone for good

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <fstream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <thread>

namespace {

using Clock = std::chrono::steady_clock;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using std::string;

// What a USRP's clock shows at the first sample after it is opened.
constexpr long long FIRST_STAMP_NS = 1500000000;

struct Model {
    string hardware, format;
    double fullScale;
    size_t mtu, bufferedMtus;
    bool hasTime;
    RangeList tuning, rates, filters;
    std::map<string, Range> gains;
    std::vector<string> antennas, clocks;
};

RangeList megahertz(std::initializer_list<double> values) {
    RangeList list;
    for (double value : values) list.emplace_back(value * 1e6, value * 1e6);
    return list;
}

const std::map<string, Model> MODELS = {
    {"hackrf",
     {"HackRF One", SOAPY_SDR_CS8, 128, 131072, 15, false, {Range(0, 7.25e9)},
      megahertz({1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20}),
      megahertz({1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28}),
      {{"LNA", Range(0, 40)}, {"VGA", Range(0, 62)}, {"AMP", Range(0, 14)}}, {"TX/RX"}, {}}},
    {"uhd",
     {"B200", SOAPY_SDR_CS16, 32768, 2040, 16, true, {Range(42e6, 6.008e9)}, {Range(31250, 16e6)},
      {Range(0.2e6, 56e6)}, {{"PGA", Range(0, 76, 1)}}, {"TX/RX", "RX2"},
      {"internal", "external", "gpsdo"}}},
    {"generic",
     {"Nameless", SOAPY_SDR_CF32, 1, 714, 4096, false, {Range(300e6, 3.8e9)},
      megahertz({2, 4, 61.44}), {}, {{"RF", Range(0, 30)}, {"IF", Range(-10, 30)}}, {"RX"}, {}}},
};

struct Fault {
    string kind;
    size_t sample, count;
};

// The air and the cable, which outlive any one opening of the device.
struct World {
    Kwargs options;
    std::deque<Fault> faults;
    const char *bytes = nullptr;
    size_t size = 0, position = 0;
    bool unplugged = false;

    World() {
        const char *text = std::getenv("REPLAY_RADIO");
        options = SoapySDR::KwargsFromString(text ? text : "");
        std::istringstream list(options["faults"]);
        for (string item; std::getline(list, item, ';');) {
            const size_t at = item.find('@'), colon = item.find(':');
            faults.push_back({item.substr(0, at), std::stoul(item.substr(at + 1)),
                              colon == string::npos ? 0 : std::stoul(item.substr(colon + 1))});
        }
        if (!options["file"].empty()) map(options["file"]);
    }

    void map(const string &path) {
        const int file = open(path.c_str(), O_RDONLY);
        struct stat status;
        if (file < 0 || fstat(file, &status) != 0) throw std::runtime_error("cannot open " + path);
        size = status.st_size;
        void *mapped = mmap(nullptr, size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, file, 0);
        close(file);
        if (mapped == MAP_FAILED) throw std::runtime_error("cannot map " + path);
        bytes = static_cast<const char *>(mapped);
    }

    double number(const string &key) { return std::atof(options[key].c_str()); }

    template <class Value> void log(const string &setting, const Value &value) {
        if (options["log"].empty()) return;
        std::ofstream file(options["log"], std::ios::app);
        file.precision(12);
        file << setting << ' ' << value << '\n';
    }
};

World &world() {
    static World instance;
    return instance;
}

class Replay : public SoapySDR::Device {
  public:
    Replay(const string &driver, Kwargs args)
        : driver(driver), model(MODELS.at(driver)), air(world()),
          masterClock(std::atof(args["master_clock_rate"].c_str())),
          frames(std::atol(args["num_recv_frames"].c_str())), loop(air.number("loop")),
          paced(air.number("pace") != 0), antenna(model.antennas.back()) {
        air.log("open", driver);
    }

    string getDriverKey() const override { return driver == "hackrf" ? "HackRF" : driver == "uhd" ? "b200" : driver; }
    string getHardwareKey() const override { return model.hardware; }
    size_t getNumChannels(const int direction) const override { return direction == SOAPY_SDR_RX; }
    bool hasHardwareTime(const string &) const override { return model.hasTime; }

    std::vector<string> listAntennas(const int, const size_t) const override { return model.antennas; }
    string getAntenna(const int, const size_t) const override { return antenna; }
    void setAntenna(const int, const size_t, const string &name) override { air.log("antenna", antenna = name); }

    std::vector<string> listClockSources() const override { return model.clocks; }
    string getClockSource() const override { return model.clocks.empty() ? "" : clock; }
    void setClockSource(const string &name) override { air.log("clock", clock = name); }

    bool hasDCOffsetMode(const int, const size_t) const override { return driver == "uhd"; }
    void setDCOffsetMode(const int, const size_t, const bool on) override { air.log("dc-correction", on); }
    bool hasGainMode(const int, const size_t) const override { return driver != "hackrf"; }
    void setGainMode(const int, const size_t, const bool on) override { air.log("agc", on); }

    std::vector<string> listGains(const int, const size_t) const override {
        std::vector<string> names;
        for (const auto &gain : model.gains) names.push_back(gain.first);
        return names;
    }
    Range getGainRange(const int, const size_t, const string &name) const override { return model.gains.at(name); }
    double getGain(const int, const size_t, const string &name) const override {
        return gains.count(name) ? gains.at(name) : 0;
    }
    void setGain(const int, const size_t, const string &name, const double value) override {
        air.log("gain " + name, gains[name] = value);
    }
    void setGain(const int, const size_t, const double value) override { air.log("overall-gain", value); }

    RangeList getFrequencyRange(const int, const size_t) const override { return model.tuning; }
    double getFrequency(const int, const size_t) const override { return frequency; }
    void setFrequency(const int, const size_t, const double value, const Kwargs &) override {
        air.log("frequency", frequency = value);
    }

    RangeList getBandwidthRange(const int, const size_t) const override { return model.filters; }
    double getBandwidth(const int, const size_t) const override { return filter; }
    void setBandwidth(const int, const size_t, const double value) override { air.log("filter", filter = value); }

    // A B200 lists the rates of its present master clock, and moves that clock unless it was given.
    RangeList getSampleRateRange(const int, const size_t) const override { return model.rates; }
    double getSampleRate(const int, const size_t) const override { return rate; }
    void setSampleRate(const int, const size_t, const double value) override {
        rate = masterClock > 0 ? masterClock / std::max(1.0, std::round(masterClock / value)) : value;
        if (driver == "uhd") rate = std::min(rate, 61.44e6);
        if (driver == "hackrf") filter = 0.75 * rate;
        air.log("rate", rate);
    }

    std::vector<string> getStreamFormats(const int, const size_t) const override {
        return {SOAPY_SDR_CF32, SOAPY_SDR_CS16, SOAPY_SDR_CS8};
    }
    string getNativeStreamFormat(const int, const size_t, double &fullScale) const override {
        fullScale = model.fullScale;
        return model.format;
    }
    SoapySDR::Stream *setupStream(const int, const string &format, const std::vector<size_t> &,
                                  const Kwargs &args) override {
        if (format != model.format) throw std::runtime_error("only the native format is replayed");
        air.log("format", format);
        for (const auto &arg : args) air.log("stream " + arg.first, arg.second);
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    void closeStream(SoapySDR::Stream *) override { air.log("close", air.position); }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return model.mtu; }
    int activateStream(SoapySDR::Stream *, const int, const long long, const size_t) override {
        started = Clock::now();
        firstSample = air.position;
        air.log("start-ns", std::chrono::nanoseconds(started.time_since_epoch()).count());
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, const size_t wanted, int &flags,
                   long long &timeNs, const long timeoutUs) override {
        if (wanted % model.mtu != 0) air.log("partial-read", wanted);
        if (const int code = fault(timeoutUs)) return code;
        const size_t count = std::min({wanted, model.mtu, samplesBeforeTrouble()});
        if (count == 0) return silence(timeoutUs);
        if (paced && !keepPace(count)) return SOAPY_SDR_OVERFLOW;

        const size_t width = SoapySDR::formatToSize(model.format);
        if (air.bytes) copy(static_cast<char *>(buffers[0]), count, width);
        else std::memset(buffers[0], 0, count * width);
        if (model.hasTime) {
            flags |= SOAPY_SDR_HAS_TIME;
            timeNs = FIRST_STAMP_NS + std::llround((air.position - firstSample) * 1e9 / rate);
        }
        air.position += count;
        return count;
    }

  private:
    // Plays the faults that are due, and gives the code that the read returns, or 0.
    int fault(const long timeoutUs) {
        while (!dead && !air.faults.empty() && air.faults.front().sample <= air.position) {
            Fault &next = air.faults.front();
            if (next.kind == "timeout" || next.kind == "error") {
                if (next.count-- > 0) return next.kind == "error" ? SOAPY_SDR_STREAM_ERROR : silence(timeoutUs);
                air.faults.pop_front();
                continue;
            }
            const string kind = next.kind;
            air.position += next.count;
            air.faults.pop_front();
            if (kind == "overflow") return SOAPY_SDR_OVERFLOW;
            if (kind == "corrupt") return SOAPY_SDR_CORRUPTION;
            air.unplugged = kind == "unplug";
            dead = kind != "silent";
        }
        if (!dead) return 0;
        // An unplugged HackRF just falls silent; UHD throws, which the C interface makes an error.
        if (driver == "hackrf") return silence(timeoutUs);
        throw std::runtime_error("usb rx6 transfer status: LIBUSB_TRANSFER_NO_DEVICE");
    }

    int silence(const long timeoutUs) {
        std::this_thread::sleep_for(std::chrono::microseconds(timeoutUs));
        return SOAPY_SDR_TIMEOUT;
    }

    size_t samplesBeforeTrouble() {
        size_t end = air.faults.empty() ? SIZE_MAX : air.faults.front().sample;
        if (air.bytes && loop == 0) {
            const size_t length = air.size / SoapySDR::formatToSize(model.format);
            air.unplugged = air.position >= length;
            end = std::min(end, std::max(length, air.position));
        }
        return end - air.position;
    }

    // Waits until `count` more samples exist. A late reader loses the oldest buffers instead.
    bool keepPace(const size_t count) {
        const double taken = std::chrono::duration<double>(Clock::now() - started).count() * rate;
        const double waiting = taken - (air.position - firstSample);
        const double excess = waiting - double(frames ? frames : model.bufferedMtus) * model.mtu;
        if (excess > 0) {
            air.position += size_t(std::ceil(excess / model.mtu) + 1) * model.mtu;
            return false;
        }
        const std::chrono::duration<double> due((air.position + count - firstSample) / rate);
        if (waiting < count) std::this_thread::sleep_until(started + std::chrono::duration_cast<Clock::duration>(due));
        return true;
    }

    void copy(char *out, const size_t count, const size_t width) const {
        for (size_t done = 0; done < count;) {
            const size_t from = loop ? (air.position + done) % loop : air.position + done;
            const size_t piece = loop ? std::min(count - done, loop - from) : count;
            std::memcpy(out + done * width, air.bytes + from * width, piece * width);
            done += piece;
        }
    }

    const string driver;
    const Model &model;
    World &air;
    const double masterClock;
    const size_t frames, loop;
    const bool paced;
    string antenna, clock = "internal";
    std::map<string, double> gains;
    double rate = 1e6, frequency = 0, filter = 0;
    Clock::time_point started;
    size_t firstSample = 0;
    bool dead = false;
};

template <const char *driver> SoapySDR::KwargsList find(const Kwargs &) {
    if (world().options["driver"] != driver || world().unplugged) return {};
    return {{{"label", MODELS.at(driver).hardware + " (replay)"}, {"serial", "0001"}}};
}

template <const char *driver> SoapySDR::Device *make(const Kwargs &args) {
    if (find<driver>(args).empty()) throw std::runtime_error("no device found");
    return new Replay(driver, args);
}

constexpr char HACKRF[] = "hackrf", UHD[] = "uhd", GENERIC[] = "generic";
const SoapySDR::Registry hackrf(HACKRF, find<HACKRF>, make<HACKRF>, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry uhd(UHD, find<UHD>, make<UHD>, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry generic(GENERIC, find<GENERIC>, make<GENERIC>, SOAPY_SDR_ABI_VERSION);

} // namespace
