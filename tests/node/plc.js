// A PLC with habits, on loopback: node plc.js PORT FOLDER. It publishes once a second, takes two items in a request,
// and keeps a history. It reads lines of JSON, [name, value, stamp, status], and prints each write that it gets.
const path = require("node:path");
const readline = require("node:readline");
const opcua = require("node-opcua");

const { DataType, StatusCodes, VariantArrayType } = opcua;
const [port, folder] = process.argv.slice(2);
const TAGS = {
  DO: [DataType.Double, 5.5],
  Light: [DataType.Double, 0],
  Clock: [DataType.Double, 0],
  Scan: [DataType.UInt32, 0],
  Text: [DataType.String, "6,25"],
  Row: [DataType.Float, [1, 2, 3]],
  X: [DataType.Float, 0],
  Health: [DataType.Int16, 9],
  Beat: [DataType.Boolean, false],
};

function certificates(name) {
  return new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
}

async function addProbe(space, namespace) {
  const partialDefinition = [
    { name: "Name", dataType: opcua.resolveNodeId("String"), valueRank: -1 },
    { name: "Value", dataType: opcua.resolveNodeId("Float"), valueRank: -1 },
  ];
  const subtypeOf = space.findDataType("Structure");
  const dataType = namespace.createDataType({ browseName: "ProbeType", isAbstract: false, subtypeOf, partialDefinition });
  const typeDefinition = space.findObjectType("DataTypeEncodingType");
  namespace.addObject({ browseName: { name: "Default Binary", namespaceIndex: 0 }, encodingOf: dataType, typeDefinition });
  delete space.$$extraDataTypeManager; // or it would not look at the new namespace
  await opcua.ensureDatatypeExtracted(space);
  const value = space.constructExtensionObject(dataType, { name: "pH", value: 7.25 });
  const organizedBy = space.rootFolder.objects;
  const node = namespace.addVariable({ organizedBy, nodeId: "s=Probe", browseName: "Probe", dataType });
  node.setValueFromSource({ dataType: DataType.ExtensionObject, value });
}

async function main() {
  opcua.Subscription.minimumPublishingInterval = 1000;
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    registerServerMethod: opcua.RegisterServerMethod.HIDDEN,
    securityModes: [opcua.MessageSecurityMode.None, opcua.MessageSecurityMode.Sign],
    securityPolicies: [opcua.SecurityPolicy.None, opcua.SecurityPolicy.Basic256Sha256],
    serverCapabilities: { operationLimits: { maxMonitoredItemsPerCall: 2, maxNodesPerRead: 2 } },
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:plc");
  const organizedBy = space.rootFolder.objects;
  const nodes = {};
  const variant = (name, value) => ({
    dataType: TAGS[name][0],
    arrayType: Array.isArray(value) ? VariantArrayType.Array : VariantArrayType.Scalar,
    value,
  });
  for (const [name, [dataType, value]] of Object.entries(TAGS)) {
    const facts = { dataType, valueRank: Array.isArray(value) ? 1 : -1, minimumSamplingInterval: 0 };
    const accessLevel = ["X", "Health", "Beat"].includes(name) ? "CurrentRead | CurrentWrite" : "CurrentRead";
    nodes[name] = namespace.addVariable({ organizedBy, nodeId: `s=${name}`, browseName: name, accessLevel, ...facts });
    nodes[name].setValueFromSource(variant(name, value));
    if (accessLevel.includes("Write")) nodes[name].on("value_changed", (data) => console.log(`wrote ${name} ${data.value.value}`));
  }
  for (const name of ["DO", "Light"]) space.installHistoricalDataNode(nodes[name], { maxOnlineValues: 100_000 });
  const opaque = new opcua.NodeId(opcua.NodeIdType.BYTESTRING, Buffer.from([0, 255, 16]), namespace.index);
  namespace
    .addVariable({ organizedBy, nodeId: opaque, browseName: "Opaque", dataType: DataType.Double })
    .setValueFromSource({ dataType: DataType.Double, value: 4 });
  await addProbe(space, namespace);
  await server.start();
  console.log("ready");

  let [scans, isRunning] = [0, true];
  setInterval(() => isRunning && nodes.Scan.setValueFromSource(variant("Scan", ++scans)), 100);
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [name, value, stamp, status] = JSON.parse(line);
    if (name === "running") isRunning = value;
    else if (name === "state") server.engine.setServerState(value);
    else nodes[name].setValueFromSource(variant(name, value), StatusCodes[status ?? "Good"], new Date(stamp ?? Date.now()));
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
