// An engineer's encrypted client: node client.js ENDPOINT FOLDER SERVER_CERTIFICATE, with the password in PASSWORD.
// It makes its certificate, waits for a line that says that this is trusted, and writes what it saw to report.json.
const { once } = require("node:events");
const fs = require("node:fs");
const path = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");
const opcua = require("node-opcua");

const { AttributeIds, DataType, TimestampsToReturn, VariantArrayType } = opcua;
const [endpoint, folder, serverCertificate] = process.argv.slice(2);
const tag = (name) => `ns=2;s=R.${name}`;
const BIOMASS = tag("Estimates.biomass.Value");

async function until(check) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await sleep(50)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`never held: ${check}`);
}

async function read(session, name, indexRange) {
  const { value } = await session.read({ nodeId: tag(name), attributeId: AttributeIds.Value, indexRange });
  return value.arrayType === VariantArrayType.Scalar ? value.value : { shape: value.dimensions, all: [...value.value] };
}

async function browse(session) {
  session.requestedMaxReferencesPerNode = 4;
  const { references } = await opcua.browseAll(session, { nodeId: "ns=2;s=R", resultMask: 63 });
  const analogue = await opcua.readUAAnalogItem(session, BIOMASS);
  return {
    branches: references.map((reference) => reference.browseName.name),
    unit: analogue.engineeringUnits.displayName.text,
  };
}

async function subscribe(subscription) {
  const values = [];
  const watched = { nodeId: BIOMASS, attributeId: AttributeIds.Value };
  const item = opcua.ClientMonitoredItem.create(subscription, watched, { queueSize: 100 }, TimestampsToReturn.Both);
  item.on("changed", (data) => data.statusCode.isGood() && values.push([+data.sourceTimestamp, data.value.value]));
  await until(() => values.length >= 8);
  return values.slice(0, 8);
}

async function readHistory(session, told) {
  const [startTime, endTime] = [new Date(told[0][0]), new Date(told.at(-1)[0] + 1)];
  const historyReadDetails = new opcua.ReadRawModifiedDetails({
    startTime,
    endTime,
    numValuesPerNode: 3,
    isReadModified: false,
    returnBounds: false,
  });
  const pages = [];
  let continuationPoint;
  do {
    const nodesToRead = [{ nodeId: BIOMASS, continuationPoint }];
    const request = { historyReadDetails, nodesToRead, timestampsToReturn: TimestampsToReturn.Source };
    const [result] = (await session.historyRead(new opcua.HistoryReadRequest(request))).results;
    pages.push(result.historyData.dataValues.map((data) => [+data.sourceTimestamp, data.value.value]));
    continuationPoint = result.continuationPoint;
  } while (continuationPoint);
  return pages;
}

async function tune(session) {
  const write = async (name, value, indexRange) =>
    (await session.write({ nodeId: tag(name), attributeId: AttributeIds.Value, value: { value }, indexRange })).name;
  const element = { dataType: DataType.Double, arrayType: VariantArrayType.Array, value: [0.25] };
  return {
    answers: [
      await write("Tuning.R.do", { dataType: DataType.Float, value: 0.1 }),
      await write("Tuning.R.do", { dataType: DataType.Double, value: -1 }),
      await write("Tuning.P0Flat", element, new opcua.NumericRange("0")),
    ],
    variance: await read(session, "Tuning.R.do"),
    matrix: await read(session, "Tuning.P0Matrix"),
    corner: await read(session, "Tuning.P0Matrix", new opcua.NumericRange("0,0")),
  };
}

async function enterResult(session) {
  const arrayType = VariantArrayType.Array;
  const result = await session.call({
    objectId: tag("Lab"),
    methodId: tag("Lab.SubmitSample"),
    inputArguments: [
      { dataType: DataType.String, arrayType, value: ["biomass"] },
      { dataType: DataType.Double, arrayType, value: [0.9] },
      { dataType: DataType.Double, value: 0 },
      { dataType: DataType.DateTime, value: opcua.getMinOPCUADate() },
    ],
  });
  return [result.statusCode.name, ...result.outputArguments.map((output) => output.value)];
}

async function acknowledgeAlarm(session, subscription) {
  await until(() => read(session, "Alarms.biomass_high.Active"));
  const fields = ["EventId", "ConditionName", "ActiveState.Id", "AckedState.Id", "Comment", "ClientUserId", "Message"];
  const filter = opcua.constructEventFilter([...fields, "ConditionId"], opcua.ofType("LimitAlarmType"));
  const watched = { nodeId: "i=2253", attributeId: AttributeIds.EventNotifier };
  const item = await subscription.monitor(watched, { filter, queueSize: 100 }, TimestampsToReturn.Both);
  const events = [];
  item.on("changed", (variants) => events.push(variants.map((variant) => variant.value)));
  const refreshed = await opcua.callConditionRefresh(session, subscription.subscriptionId);
  const raised = await until(() => events.find((event) => event[2]));
  const answer = await session.acknowledgeCondition(raised.at(-1), raised[0], "harvest today");
  const [, name, , , comment, user, message] = await until(() => events.find((event) => event[3]));
  return { answers: [refreshed.name, answer.name], name, comment: comment.text, user, message: message.text };
}

async function main() {
  const certificates = new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, "pki") });
  await certificates.initialize();
  await certificates.trustCertificate(fs.readFileSync(serverCertificate));
  const client = opcua.OPCUAClient.create({
    applicationName: "second-stack",
    securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: opcua.SecurityPolicy.Basic256Sha256,
    clientCertificateManager: certificates,
    connectionStrategy: { maxRetry: 0 },
  });
  await client.createDefaultCertificate();
  fs.writeFileSync(path.join(folder, "draft"), client.getCertificate());
  fs.renameSync(path.join(folder, "draft"), path.join(folder, "client.der"));
  await once(process.stdin, "data");

  await client.connect(endpoint);
  const login = { type: opcua.UserTokenType.UserName, userName: "engineer", password: process.env.PASSWORD };
  const session = await client.createSession(login);
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const report = { browsed: await browse(session), told: await subscribe(subscription) };
  report.history = await readHistory(session, report.told);
  report.tuned = await tune(session);
  report.entered = await enterResult(session);
  report.alarm = await acknowledgeAlarm(session, subscription);
  await session.close();
  await client.disconnect();
  fs.writeFileSync(path.join(folder, "report.json"), JSON.stringify(report));
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
