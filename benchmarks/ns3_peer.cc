// The same transfers on the same paths in ns-3. Prints the bytes received and the wall seconds of the run.
// Input: nodes links flows bytes; then per link "a b bit/s"; then per flow its node count and its nodes.
#include <chrono>
#include <iostream>
#include <map>
#include <vector>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

int main() {
  uint32_t nodeCount, linkCount, flowCount;
  uint64_t bytes;
  std::cin >> nodeCount >> linkCount >> flowCount >> bytes;
  Config::SetDefault("ns3::TcpL4Protocol::SocketType", StringValue("ns3::TcpCubic"));
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
  NodeContainer nodes;
  nodes.Create(nodeCount);
  InternetStackHelper().Install(nodes);

  Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.252");
  std::map<std::pair<uint32_t, uint32_t>, std::pair<uint32_t, Ipv4Address>> hop;  // interface, far address
  for (uint32_t link = 0; link < linkCount; link++) {
    uint32_t a, b;
    uint64_t rate;
    std::cin >> a >> b >> rate;
    PointToPointHelper cable;
    cable.SetDeviceAttribute("DataRate", DataRateValue(DataRate(rate)));
    cable.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("100p"));
    NetDeviceContainer devices = cable.Install(nodes.Get(a), nodes.Get(b));
    Ipv4InterfaceContainer ends = addresses.Assign(devices);
    addresses.NewNetwork();
    TrafficControlHelper().Uninstall(devices);
    hop[{a, b}] = {ends.Get(0).second, ends.GetAddress(1)};
    hop[{b, a}] = {ends.Get(1).second, ends.GetAddress(0)};
  }

  ApplicationContainer sinks;
  for (uint32_t flow = 0; flow < flowCount; flow++) {
    uint32_t length;
    std::cin >> length;
    std::vector<uint32_t> path(length);
    for (uint32_t &node : path) std::cin >> node;
    Ipv4Address target = hop[{path[length - 2], path[length - 1]}].second;
    // Each host receives one flow and sends one back, so these routes carry the ACKs too.
    for (uint32_t i = 0; i + 1 < length; i++) {
      auto next = hop[{path[i], path[i + 1]}];
      Ipv4StaticRoutingHelper().GetStaticRouting(nodes.Get(path[i])->GetObject<Ipv4>())->AddHostRouteTo(target, next.second, next.first);
    }
    BulkSendHelper sender("ns3::TcpSocketFactory", InetSocketAddress(target, 5001));
    sender.SetAttribute("MaxBytes", UintegerValue(bytes));
    sender.SetAttribute("SendSize", UintegerValue(32768));
    sender.Install(nodes.Get(path.front()));
    sinks.Add(PacketSinkHelper("ns3::TcpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), 5001)).Install(nodes.Get(path.back())));
  }

  auto began = std::chrono::steady_clock::now();
  Simulator::Run();
  std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - began;
  uint64_t received = 0;
  for (uint32_t i = 0; i < sinks.GetN(); i++) received += DynamicCast<PacketSink>(sinks.Get(i))->GetTotalRx();
  std::cout << received << " " << seconds.count() << std::endl;
}
