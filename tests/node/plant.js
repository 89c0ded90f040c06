// A plant on loopback: node plant.js PORT FOLDER. It reads "NAME VALUE" lines, where the value "bad" fails a sensor.
const path = require("node:path");
const readline = require("node:readline");
const opcua = require("node-opcua");

const { DataType, StatusCodes } = opcua;
const [port, folder] = process.argv.slice(2);
const TAGS = { DO: [DataType.Float, 5.5], Light: [DataType.Int16, 200] };

function certificates(name) {
  return new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
}

async function main() {
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    registerServerMethod: opcua.RegisterServerMethod.HIDDEN,
    securityModes: [opcua.MessageSecurityMode.None],
    securityPolicies: [opcua.SecurityPolicy.None],
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  space.registerNamespace("urn:something-else");
  const namespace = space.registerNamespace("urn:plant");
  const nodes = {};
  for (const [name, [dataType, value]] of Object.entries(TAGS)) {
    const organizedBy = space.rootFolder.objects;
    nodes[name] = namespace.addVariable({ organizedBy, nodeId: `s=${name}`, browseName: name, dataType });
    nodes[name].setValueFromSource({ dataType, value });
  }
  await server.start();

  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [name, text] = line.split(" ");
    const [value, status] = text === "bad" ? [0, StatusCodes.BadSensorFailure] : [Number(text), StatusCodes.Good];
    nodes[name].setValueFromSource({ dataType: TAGS[name][0], value }, status);
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
