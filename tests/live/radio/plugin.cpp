// A SoapySDR module that replays a raw IQ file as one of several radios, with the habits that
// their drivers have in their source.
//
// It is set up by the variable REPLAY_RADIO, so that the program under test needs no more than
// `driver=hackrf`. The variable holds key=value pairs, separated by commas:
//
//   driver  hackrf, uhd, plutosdr, lime, bladerf or generic: the one radio that is "plugged in"
//   model   another of that driver's: n310 for a B200, mini for a LimeSDR-USB, bladerf1 for a 2.0
//   file    samples in that radio's native format (CS8, CS16, CF32); silence without it
//   loop    the file repeats after this many samples; without it, its end is an unplugged radio
//   pace    1 delivers at the sample rate and overflows when the reader is late; 0 at once
//   link    with pace, the most samples a second that get through; the rest vanish without a word
//   mirror  1 exchanges I and Q
//   log     a file that receives one line for every setting made
//   faults  KIND@SAMPLE:COUNT, separated by semicolons, in order of SAMPLE:
//             overflow  COUNT samples are lost, and the next read says so
//             corrupt   the same, reported as a damaged packet
//             silent    COUNT samples are lost without a word
//             stale     a HackRF's buffer from COUNT reads ago comes in place of the next
//             timeout   COUNT reads time out; nothing is lost
//             error     COUNT reads fail; nothing is lost
//             reset     the stream is dead until the device is opened again; COUNT samples are lost
//             unplug    the device is gone for good

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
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
    // It starts on the last antenna.
    std::vector<string> antennas, clocks;
    double firstFilter = 0, link = 0;
};

RangeList megahertz(std::initializer_list<double> values) {
    RangeList list;
    for (double value : values) list.emplace_back(value * 1e6, value * 1e6);
    return list;
}

const std::map<string, Range> LIME_GAINS = {{"TIA", Range(0, 12)}, {"LNA", Range(0, 30)}, {"PGA", Range(-12, 19)}};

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
    {"n310",
     {"ni-n3xx-31A3C4D", SOAPY_SDR_CS16, 32768, 1996, 4096, true, {Range(1e6, 6e9)},
      megahertz({12.5, 15.625, 25, 31.25, 62.5, 125}), {Range(20e6, 100e6)},
      {{"rfic", Range(0, 0)}, {"dsa", Range(0, 0)}, {"amp", Range(0, 0)}}, {"TX/RX", "CAL", "LOCAL", "RX2"},
      {"internal", "external", "gpsdo"}, 100e6}},
    {"plutosdr",
     {"ADALM-PLUTO", SOAPY_SDR_CS16, 2048, 131072, 4, false, {Range(70e6, 6e9)}, {Range(65105, 61.44e6)},
      megahertz({0.2, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}), {{"PGA", Range(0, 73)}}, {"A_BALANCED"}, {}, 18e6, 6.5e6}},
    {"lime",
     {"LimeSDR-USB", SOAPY_SDR_CS16, 32767, 1020, 4096, true, {Range(0, 3.8e9)}, {Range(1e5, 61.44e6)},
      {Range(1.4e6, 130e6)}, LIME_GAINS, {"NONE", "LNAH", "LNAW", "LB1", "LB2", "LNAL"}, {}}},
    {"mini",
     {"LimeSDR-Mini", SOAPY_SDR_CS16, 32767, 1020, 4096, true, {Range(10e6, 3.5e9)}, {Range(1e5, 30.72e6)},
      {Range(1.4e6, 130e6)}, LIME_GAINS, {"NONE", "LNAH", "LNAW"}, {}}},
    {"bladerf",
     {"bladerf2", SOAPY_SDR_CS16, 2048, 4096, 32, true, {Range(70e6, 6e9)},
      {Range(520834, 15.36e6), Range(15.36e6, 30.72e6), Range(30.72e6, 61.44e6)}, {Range(0.2e6, 56e6)},
      {{"full", Range(-4, 71, 1)}}, {"RX"}, {"internal", "ref_in"}, 18e6}},
    {"bladerf1",
     {"bladerf1", SOAPY_SDR_CS16, 2048, 4096, 32, true, {Range(237.5e6, 3.8e9)},
      {Range(80e3, 10e6), Range(10e6, 20e6), Range(20e6, 40e6)}, {Range(1.5e6, 28e6)},
      {{"lna", Range(0, 6, 3)}, {"rxvga1", Range(5, 30, 1)}, {"rxvga2", Range(0, 30, 3)}}, {"RX"}, {"internal"}, 28e6}},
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

    string modelName() { return options["model"].empty() ? options["driver"] : options["model"]; }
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

// UHD writes to standard error by itself, unless a variable stops it.
void uhdPrints(const char *text, const char *variable, const string &silencing) {
    const char *value = std::getenv(variable);
    if (!value || value != silencing) std::fputs(text, stderr);
}

class Replay : public SoapySDR::Device {
  public:
    Replay(const string &driver, Kwargs args)
        : driver(driver), name(world().modelName()), model(MODELS.at(name)), air(world()),
          masterClock(std::atof(args["master_clock_rate"].c_str())),
          frames(std::atol(args["num_recv_frames"].c_str())), loop(air.number("loop")),
          paced(air.number("pace") != 0), mirrored(air.number("mirror") != 0),
          link(air.number("link") ? air.number("link") : model.link), antenna(model.antennas.back()),
          filter(model.firstFilter), mtu(model.mtu), automaticGain(driver == "plutosdr" || driver == "bladerf") {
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

    bool hasDCOffsetMode(const int, const size_t) const override { return name == "uhd" || driver == "lime"; }
    void setDCOffsetMode(const int, const size_t, const bool on) override { air.log("dc-correction", on); }
    bool hasGainMode(const int, const size_t) const override {
        return driver != "hackrf" && driver != "lime" && name != "n310";
    }
    void setGainMode(const int, const size_t, const bool on) override { air.log("agc", automaticGain = on); }

    std::vector<string> listGains(const int, const size_t) const override {
        std::vector<string> names;
        for (const auto &gain : model.gains) names.push_back(gain.first);
        return names;
    }
    Range getGainRange(const int, const size_t, const string &name) const override { return model.gains.at(name); }
    double getGain(const int, const size_t, const string &name) const override {
        return gains.count(name) ? gains.at(name) : 0;
    }
    void setGain(const int, const size_t, const string &element, double value) override {
        if (name == "n310") throw std::runtime_error("Invalid gain name in the default gain profile: " + element);
        if (automaticGain) return;
        if (driver == "lime" && element == "TIA") value = value >= 12 ? 12 : value >= 9 ? 9 : 0;
        air.log("gain " + element, gains[element] = value);
    }
    Range getGainRange(const int, const size_t) const override { return Range(0, name == "n310" ? 75 : 76); }
    double getGain(const int, const size_t) const override { return overallGain; }
    void setGain(const int, const size_t, const double value) override {
        air.log("overall-gain", overallGain = value);
        if (name == "uhd") gains["PGA"] = value;
    }

    RangeList getFrequencyRange(const int, const size_t) const override { return model.tuning; }
    double getFrequency(const int, const size_t) const override { return frequency; }
    void setFrequency(const int, const size_t, const double value, const Kwargs &) override {
        air.log("frequency", frequency = value);
        if (name == "mini") antenna = value > 1.7e9 ? "LNAH" : "LNAW";
    }

    RangeList getBandwidthRange(const int, const size_t) const override { return model.filters; }
    double getBandwidth(const int, const size_t) const override { return filter; }
    void setBandwidth(const int, const size_t, const double value) override {
        if (name == "n310") return SoapySDR::log(SOAPY_SDR_WARNING, "set_rx_bandwidth has no effect on the AD9371");
        air.log("filter", filter = value);
    }

    // A B200 lists the rates of its present master clock, and moves that clock unless it was given.
    RangeList getSampleRateRange(const int, const size_t) const override { return model.rates; }
    double getSampleRate(const int, const size_t) const override { return rate; }
    void setSampleRate(const int, const size_t, const double value) override {
        rate = masterClock > 0 ? masterClock / std::max(1.0, std::round(masterClock / value)) : value;
        if (name == "uhd") rate = std::min(rate, 61.44e6);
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
        if (driver == "bladerf" && args.count("buflen")) mtu = std::stoul(args.at("buflen"));
        if (args.count("buffers")) frames = std::stoul(args.at("buffers"));
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    void closeStream(SoapySDR::Stream *) override { air.log("close", air.position); }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return mtu; }
    int activateStream(SoapySDR::Stream *, const int, const long long, const size_t) override {
        started = Clock::now();
        firstSample = air.position;
        air.log("start-ns", std::chrono::nanoseconds(started.time_since_epoch()).count());
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, const size_t wanted, int &flags,
                   long long &timeNs, const long timeoutUs) override {
        if (wanted % mtu != 0) air.log("partial-read", wanted);
        if (const int code = fault(timeoutUs)) return code;
        const size_t count = std::min({wanted, mtu, samplesBeforeTrouble()});
        if (count == 0) return silence(timeoutUs);
        if (paced && !keepPace(count)) return overflow();

        const size_t width = SoapySDR::formatToSize(model.format);
        // A LimeSDR's LNAL is matched for 700 to 900 MHz.
        if (air.bytes && antenna != "LNAL") copy(static_cast<char *>(buffers[0]), count, width);
        else std::memset(buffers[0], 0, count * width);
        staleBy = 0;
        if (model.hasTime) {
            flags |= SOAPY_SDR_HAS_TIME;
            timeNs = FIRST_STAMP_NS + std::llround((air.position - firstSample) * 1e9 / rate);
        }
        air.position += count;
        if (paced && link > 0 && rate > link) air.position += size_t(count * (rate / link - 1));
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
            if (kind == "stale") {
                staleBy = next.count * mtu;
                air.faults.pop_front();
                continue;
            }
            air.position += next.count;
            air.faults.pop_front();
            if (kind == "overflow") return overflow();
            if (kind == "corrupt") return SOAPY_SDR_CORRUPTION;
            air.unplugged = kind == "unplug";
            dead = kind != "silent";
        }
        if (!dead) return 0;
        // An unplugged HackRF just falls silent; UHD throws, which the C interface makes an error.
        if (driver == "hackrf") return silence(timeoutUs);
        throw std::runtime_error("usb rx6 transfer status: LIBUSB_TRANSFER_NO_DEVICE");
    }

    int overflow() {
        if (driver == "uhd") uhdPrints("O", "UHD_LOG_FASTPATH_DISABLE", "1");
        return SOAPY_SDR_OVERFLOW;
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
        const double excess = waiting - double(frames ? frames : model.bufferedMtus) * mtu;
        if (excess > 0) {
            air.position += size_t(std::ceil(excess / mtu) + 1) * mtu;
            // A Pluto's driver reports no overflow.
            return driver == "plutosdr";
        }
        const std::chrono::duration<double> due((air.position + count - firstSample) / rate);
        if (waiting < count) std::this_thread::sleep_until(started + std::chrono::duration_cast<Clock::duration>(due));
        return true;
    }

    void copy(char *out, const size_t count, const size_t width) const {
        for (size_t done = 0; done < count;) {
            const size_t at = air.position - staleBy + done, from = loop ? at % loop : at;
            const size_t piece = loop ? std::min(count - done, loop - from) : count;
            std::memcpy(out + done * width, air.bytes + from * width, piece * width);
            done += piece;
        }
        if (mirrored)
            for (char *sample = out; sample < out + count * width; sample += width)
                std::swap_ranges(sample, sample + width / 2, sample + width / 2);
        // Twelve bits, in the low end of each word.
        if (model.fullScale == 2048)
            for (size_t part = 0; part < 2 * count; part++) reinterpret_cast<int16_t *>(out)[part] >>= 4;
    }

    const string driver, name;
    const Model &model;
    World &air;
    const double masterClock;
    size_t frames;
    const size_t loop;
    const bool paced, mirrored;
    const double link;
    string antenna, clock = "internal";
    std::map<string, double> gains;
    double rate = 1e6, frequency = 0, filter, overallGain = 0;
    size_t mtu, staleBy = 0;
    bool automaticGain;
    Clock::time_point started;
    size_t firstSample = 0;
    bool dead = false;
};

template <const char *driver> SoapySDR::KwargsList find(const Kwargs &) {
    if (world().options["driver"] != driver || world().unplugged) return {};
    if (string(driver) == "uhd") uhdPrints("[INFO] [UHD] linux; GNU C++\n", "UHD_LOG_CONSOLE_LEVEL", "off");
    return {{{"label", MODELS.at(world().modelName()).hardware + " (replay)"}, {"serial", "0001"}}};
}

template <const char *driver> SoapySDR::Device *make(const Kwargs &args) {
    if (find<driver>(args).empty()) throw std::runtime_error("no device found");
    return new Replay(driver, args);
}

constexpr char HACKRF[] = "hackrf", UHD[] = "uhd", PLUTO[] = "plutosdr", LIME[] = "lime", BLADERF[] = "bladerf",
               GENERIC[] = "generic";
const SoapySDR::Registry hackrf(HACKRF, find<HACKRF>, make<HACKRF>, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry uhd(UHD, find<UHD>, make<UHD>, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry pluto(PLUTO, find<PLUTO>, make<PLUTO>, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry lime(LIME, find<LIME>, make<LIME>, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry bladerf(BLADERF, find<BLADERF>, make<BLADERF>, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry generic(GENERIC, find<GENERIC>, make<GENERIC>, SOAPY_SDR_ABI_VERSION);

} // namespace
